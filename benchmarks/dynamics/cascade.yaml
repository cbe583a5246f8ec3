description: >
  A receptor and two kinases with feedback, under four doses of a ligand and three of a drug.
  Binding takes hundredths of a minute, and the feedback hours. cascade.py simulates the data.
data: cascade.csv
parameters:
  L[c in well]: mean(ligand[r] for r in 1..len(well) if well[r] == c)
  D[c in well]: mean(drug[r] for r in 1..len(well) if well[r] == c)
variables:
  on1: {start: 31, scale: log}
  off1: {start: 6.2, scale: log}
  uptake: {start: 0.09, scale: log}
  recycling: {start: 0.013, scale: log}
  on2: {start: 37, scale: log}
  off2: {start: 52, scale: log}
  cat2: {start: 2.3, scale: log}
  reset: {start: 1.3, scale: log}
  on3: {start: 170, scale: log}
  off3: {start: 27, scale: log}
  cat3: {start: 3.4, scale: log}
  on4: {start: 120, scale: log}
  off4: {start: 80, scale: log}
  cat4: {start: 1.8, scale: log}
  transcription: {start: 0.17, scale: log}
  half: {start: 0.2, scale: log}
  decay: {start: 0.035, scale: log}
  translation: {start: 0.07, scale: log}
  turnover: {start: 0.016, scale: log}
  feedback: {start: 0.9, scale: log}
  potency: {start: 1.2, scale: log}
  phosphatase: {start: 0.19, scale: log}
odes:
  dR[c in well]/dt: recycling*E[c] - (on1*L[c]*R[c] - off1*C[c])
  dC[c in well]/dt: (on1*L[c]*R[c] - off1*C[c]) - (on2*C[c]*A[c] - off2*CA[c]) + cat2*CA[c] - uptake*C[c]
  dE[c in well]/dt: uptake*C[c] - recycling*E[c]
  dA[c in well]/dt: (reset + feedback*F[c])*Ap[c] - (on2*C[c]*A[c] - off2*CA[c])
  dCA[c in well]/dt: (on2*C[c]*A[c] - off2*CA[c]) - cat2*CA[c]
  dAp[c in well]/dt: cat2*CA[c] - (reset + feedback*F[c])*Ap[c] - (on3*Ap[c]*B[c] - off3*AB[c]) + cat3*AB[c]/(1 + D[c]/potency)
  dB[c in well]/dt: cat4*PB[c] - (on3*Ap[c]*B[c] - off3*AB[c])
  dAB[c in well]/dt: (on3*Ap[c]*B[c] - off3*AB[c]) - cat3*AB[c]/(1 + D[c]/potency)
  dBp[c in well]/dt: cat3*AB[c]/(1 + D[c]/potency) - (on4*(phosphatase - PB[c])*Bp[c] - off4*PB[c])
  dPB[c in well]/dt: (on4*(phosphatase - PB[c])*Bp[c] - off4*PB[c]) - cat4*PB[c]
  dM[c in well]/dt: transcription*Bp[c]^2/(half^2 + Bp[c]^2) - decay*M[c]
  dF[c in well]/dt: translation*M[c] - turnover*F[c]
  R[c in well](0): 1
  C[c in well](0): 0
  E[c in well](0): 0
  A[c in well](0): 1
  CA[c in well](0): 0
  Ap[c in well](0): 0
  B[c in well](0): 1
  AB[c in well](0): 0
  Bp[c in well](0): 0
  PB[c in well](0): 0
  M[c in well](0): 0
  F[c in well](0): 0
fit:
  - log(yC) ~ log(C[well](time) + 0.01)
  - log(yCA) ~ log(CA[well](time) + 0.01)
  - log(yAp) ~ log(Ap[well](time) + 0.01)
  - log(yAB) ~ log(AB[well](time) + 0.01)
  - log(yBp) ~ log(Bp[well](time) + 0.01)
  - log(yPB) ~ log(PB[well](time) + 0.01)
  - log(yM) ~ log(M[well](time) + 0.01)
  - log(yF) ~ log(F[well](time) + 0.01)
