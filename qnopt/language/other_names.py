"""Functions of R, NumPy and spreadsheets that the formula language writes in another way."""

_FORMS = {
    "pnorm norm.cdf ndtr norm.s.dist": "normcdf(z), with z = (x - mean)/sd",
    "log_ndtr norm.logcdf": "lognormcdf(z)",
    "dnorm normpdf norm.pdf": "exp(-((x - mean)/sd)^2/2)/(sd*sqrt(2*pi))",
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
    "approx": "interp(x, xs, ys)",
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
