"""Functions of R, NumPy, MATLAB and spreadsheets that the language writes in another way."""

_FORMS = {
    "pnorm norm.cdf ndtr norm.s.dist": "normcdf(z), with z = (x - mean)/sd",
    "log_ndtr norm.logcdf": "lognormcdf(z)",
    "dnorm norm.pdf": "normpdf((x - mean)/sd)/sd",
    "qnorm norm.ppf ndtri probit norm.inv norm.s.inv": "mean + sd*norminv(p)",
    "erfinv": "norminv((1 + x)/2)/sqrt(2)",
    "erfcinv": "-norminv(x/2)/sqrt(2)",
    "psi": "digamma(x)",
    "lambert lambert_w productlog": "lambertw(x)",
    "wrightomega": "lambertw(exp(x))",
    "voigt_profile": "voigt(x, sigma, gamma)",
    **{f"{k}{n}": f"bessel{k}({n}, x)" for k in "jyik" for n in (0, 1)},
    **{f"{k}v {k}n bessel_{k}": f"bessel{k}(order, x)" for k in "jyik"},
    "sinc": "sin(pi*x)/(pi*x), or sin(x)/x; beside it, if(x == 0, 1, ...)",
    "expi ei": "-integral(exp(-u)/u, u, -x, inf), for x below 0",
    "exp1 expint": "integral(exp(-u)/u, u, x, inf)",
    "ellipk": "integral(1/sqrt(1 - m*sin(u)^2), u, 0, pi/2)",
    "ellipe": "integral(sqrt(1 - m*sin(u)^2), u, 0, pi/2)",
    "gammainc pgamma": "integral(u^(a - 1)*exp(-u), u, 0, x)/gamma(a)",
    "eig eigs eigh eigen eigvals eigvalsh eigenvals": "eigenvalues(A), or eigenvalues(K, M)",
    "svd svdvals": "sqrt(eigenvalues(transpose(A) @ A))",
    "inverse minverse": "inv(A)",
    "pinv lstsq": "solve(transpose(A) @ A, transpose(A) @ b)",
    "linsolve mldivide spsolve": "solve(A, b)",
    "determinant mdeterm": "det(A)",
    "slogdet log_det": "logdet(A)",
    "tr": "trace(A)",
    "identity munit": "eye(n)",
    "diagonal diagm diags": "diag(v)",
    "matmul mmult": "A @ B",
    "outer": "[a[i]*b for i in 1..len(a)]",
    "ones": "[1 for i in 1..n]",
    "zeros": "[0 for i in 1..n]",
    "linspace seq": "[a + (b - a)*(i - 1)/(n - 1) for i in 1..n]",
    "quad quadgk integrate int nintegrate": "integral(formula, x, lower, upper)",
    "trapz trapezoid": "sum((y[2..N] + y[1..N-1])*(x[2..N] - x[1..N-1]))/2",
    "fsolve fzero uniroot brentq root_scalar findroot roots": "root(equation, unknown, guess)",
    "conv fftconvolve": "convolve(a, b)",
    "cubicspline splinefun splev": "spline(x, xs, ys)",
    "interpn interp2d regulargridinterpolator": "interp2(x, y, xs, ys, Z)",
    "rectbivariatespline": "spline2(x, y, xs, ys, Z)",
    "cbrt": "x^(1/3)",
    "radians deg2rad": "x*pi/180",
    "degrees rad2deg": "x*180/pi",
    "heaviside step": "if(x >= 0, 1, 0)",
    "factorial fact": "gamma(n + 1); for its logarithm, loggamma(n + 1)",
    "lfactorial": "loggamma(n + 1)",
    "gammaln": "loggamma(x)",
    "choose comb binom": "gamma(n + 1)/(gamma(k + 1)*gamma(n - k + 1))",
    "lchoose": "loggamma(n + 1) - loggamma(k + 1) - loggamma(n - k + 1)",
    "lbeta betaln": "loggamma(a) + loggamma(b) - loggamma(a + b)",
    "dpois": "exp(k*log(mu) - mu - loggamma(k + 1))",
    "std sd stdev": "sqrt(sum((x - mean(x))^2)/(len(x) - 1)); NumPy's divides by len(x)",
    "var": "sum((x - mean(x))^2)/(len(x) - 1); NumPy's divides by len(x)",
    "plogis expit sigmoid logistic": "1/(1 + exp(-x))",
    "qlogis logit": "log(p/(1 - p))",
    "ifelse where": "if(condition, a, b)",
    "pmax maximum fmax": "max(a, b)",
    "pmin minimum fmin": "min(a, b)",
    "clip": "min(max(x, low), high)",
    "length size nrow": "len(x)",
    "average avg": "mean(x)",
    "pow power": "x^y",
    "square": "x^2",
    "hypot": "sqrt(a^2 + b^2)",
    "diff": "x[2..N] - x[1..N-1]",
    "approx interp1 interp1d": "interp(x, xs, ys)",
    "logaddexp": "logsumexp(a, b)",
    "c array": "[a, b]",
    "t": "transpose(A)",
    "ceiling": "ceil(x)",
    "round": "floor(x + 0.5)",
    "fabs absolute": "abs(x)",
    "re imreal": "real(z)",
    "im imaginary": "imag(z)",
    "arg phase argument imargument": "angle(z), which is in radians",
    "modulus magnitude mag imabs": "abs(z)",
    "abs2": "abs(z)^2",
    "conjugate imconjugate": "conj(z)",
    "complex": "a + 1j*b",
    "rect polar cis": "r*exp(1j*phi)",
    "coth": "1/tanh(x)",
    "sumproduct": "dot(a, b)",
}
_BY_NAME = {name: form for names, form in _FORMS.items() for name in names.split()}


IMAGINARY_UNITS = ("i", "j", "I", "J")
IMAGINARY_HINT = "the imaginary unit is written 1j"


def hint_for_function(written: str) -> str | None:
    if written == "Mod":  # R's
        return "write abs(z) for a modulus, or mod(a, b) for a remainder"
    name = written.lower()
    while name not in _BY_NAME and "." in name:
        name = name.partition(".")[2]
    if name in _BY_NAME:
        return f"write {_BY_NAME[name]}"
    return f"write {name}(x), not {written}(x)" if "." in written else None
