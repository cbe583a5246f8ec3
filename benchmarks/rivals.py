"""What an expert would write for each problem under problems/. Prints the objective.

    python rivals.py NAME

SciPy gets derivatives coded by hand; IPOPT gets CasADi's vectorised graphs.
Imports are local so that each script pays only for what it uses.
"""

import sys

import numpy as np


def ipopt(x, f, g=None, **numbers):
    import casadi as ca

    problem = {"x": x, "f": f} | ({} if g is None else {"g": g})
    options = {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    return float(ca.nlpsol("rival", "ipopt", problem, options)(**numbers)["f"])


def small():
    from scipy.optimize import minimize, rosen, rosen_der

    return minimize(rosen, [-1.2, 1], jac=rosen_der, method="BFGS").fun


def rosenbrock():
    from scipy.optimize import minimize

    i = np.arange(1, 500_001)

    def value_and_gradient(x):
        a, b = x.reshape(2, -1)
        r, s = b - a * a, 1 - a
        return 100 * (r @ r) + s @ s, np.r_[-400 * a * r - 2 * s, 200 * r]

    start = np.r_[-1.2 + 0.1 * np.sin(i), 1 + 0.1 * np.cos(i)]
    return minimize(value_and_gradient, start, jac=True, method="L-BFGS-B").fun


def weibull():
    from scipy.optimize import minimize

    n = 1_000_000
    log_y = np.log(2 * (-np.log(1 - (np.arange(n) + 0.5) / n)) ** (1 / 0.6))

    def value_and_gradient(x):
        scale, k = x
        z = log_y - np.log(scale)
        p = np.exp(k * z)
        value = n * np.log(k / scale) + (k - 1) * z.sum() - p.sum()
        return -value, -np.array([k / scale * (p.sum() - n), n / k + z.sum() - p @ z])

    return -minimize(value_and_gradient, [1, 1], jac=True, bounds=[(1e-6, None)] * 2).fun


def logistic():
    from scipy.optimize import minimize
    from scipy.special import expit

    i, j = np.arange(1, 100_001)[:, None], np.arange(1, 101)
    X = i * (2 * j + 1) * (i + j) % 1009 / 504 - 1
    y = np.sign(X @ (np.cos(j) / 3) + 2 * np.sin(i[:, 0]))

    def value_and_gradient(w):
        margin = y * (X @ w)
        return np.logaddexp(0, -margin).sum() + w @ w / 2, w - (y * expit(-margin)) @ X

    return minimize(value_and_gradient, np.zeros(100), jac=True, method="L-BFGS-B").fun


def peaks():
    from scipy.optimize import least_squares

    i = np.arange(1, 1_000_001)
    t = 10 * i / len(i)
    y = 3 * np.exp(-((t - 4) ** 2) / 0.5) + 2 * np.exp(-((t - 6) ** 2) / 1.5)
    y += 0.5 + 0.1 * np.sin(i)

    def residuals(x):
        return sum(a * np.exp(-((t - m) ** 2) / w) for a, m, w in (x[:3], x[3:6])) + x[6] - y

    def jacobian(x):
        columns = []
        for a, m, w in (x[:3], x[3:6]):
            d = (t - m) / w
            e = np.exp(-d * d * w)
            columns += [e, 2 * a * e * d, a * e * d * d]
        return np.array([*columns, np.ones_like(t)]).T

    return least_squares(residuals, [2, 3.7, 1, 1, 6.4, 1, 0], jacobian).cost


def chain():
    import casadi as ca

    n = 100_000
    i, theta = np.arange(1, n + 1), ca.MX.sym("theta", n)
    f = -ca.dot(ca.DM((n - i + 0.5) / n), ca.cos(theta))
    g = ca.vertcat(ca.sum1(ca.cos(theta)), ca.sum1(ca.sin(theta)) - 0.75 * n)
    return ipopt(theta, f, g, x0=0.5 + 2.1 * (i - 0.5) / n, lbg=0, ubg=0)


def control():
    import casadi as ca

    n, h = 20_000, 10 / 20_000
    p, q, u = ca.MX.sym("p", n + 1), ca.MX.sym("q", n + 1), ca.MX.sym("u", n)
    f = ca.sumsqr(p[1:]) + ca.sumsqr(q[1:]) + ca.sumsqr(u)
    dp = p[1:] - p[:-1] - h * ((1 - q[:-1] ** 2) * p[:-1] - q[:-1] + u)
    g = ca.vertcat(p[0], q[0] - 1, dp, q[1:] - q[:-1] - h * p[:-1])
    free = np.full(2 * n + 2, np.inf)
    lower, upper = np.r_[-free, np.full(n, -0.75)], np.r_[free, np.ones(n)]
    return ipopt(ca.vertcat(p, q, u), f, g, x0=0, lbx=lower, ubx=upper, lbg=0, ubg=0)


def rocket():
    import casadi as ca

    n = 6400
    h, v, m, thrust = (ca.MX.sym(name, n + 1) for name in "hvmt")
    step, t, ones = ca.MX.sym("step"), np.arange(n + 1) / n, np.ones(n + 1)
    a = (thrust - 310 * v**2 * ca.exp(-500 * (h - 1))) / m - 1 / h**2
    g = ca.vertcat(
        h[1:] - h[:-1] - step / 2 * (v[1:] + v[:-1]),
        v[1:] - v[:-1] - step / 2 * (a[1:] + a[:-1]),
        m[1:] - m[:-1] + step * (thrust[1:] + thrust[:-1]),
        *(h[0] - 1, v[0], m[0] - 1, m[n] - 0.6),
    )
    start = np.r_[ones, t * (1 - t), 1 - 0.4 * t, 1.75 * ones, 1 / n]
    lower = np.r_[ones, 0 * ones, 0.6 * ones, 0 * ones, 0]
    upper = np.r_[np.inf * ones, np.inf * ones, ones, 3.5 * ones, np.inf]
    x = ca.vertcat(h, v, m, thrust, step)
    return -ipopt(x, -h[n], g, x0=start, lbx=lower, ubx=upper, lbg=0, ubg=0)


def membrane():
    import casadi as ca

    n = 200
    z = ca.MX.sym("z", n + 1, n + 1)
    across, along = n * (z[1:, 1:] - z[:-1, 1:]), n * (z[1:, 1:] - z[1:, :-1])
    f = ca.sum1(ca.vec(ca.sqrt(1 + across**2 + along**2)))
    s = np.arange(n + 1) / n - 0.5
    edge = np.pad(np.zeros((n - 1, n - 1), bool), 1, constant_values=True)
    start, lower, upper = (
        np.where(edge, 0, inside).ravel()
        for inside in (0.4, 0.3 - 4 * (s[:, None] ** 2 + s**2), np.inf)
    )
    return ipopt(ca.vec(z), f, x0=start, lbx=lower, ubx=upper)


def network():
    from scipy import sparse
    from scipy.optimize import linprog

    n, count = 2000, 12000
    a, nodes = np.arange(1, count + 1), np.arange(1, n + 1)
    mix, is_ring, tail = (7919 * a * a + 104729 * a) % 1000003, a <= n, (a - 1) % n
    head = (tail + 1 + np.where(is_ring, 0, mix % (n - 1))) % n
    cost, cap = np.where(is_ring, 150, 1 + mix % 97), np.where(is_ring, 400, 10 + mix % 31)
    raw = (37 * nodes * nodes + 11 * nodes) % 41
    entries = np.repeat([1.0, -1.0], count), (np.append(tail, head), np.tile(a - 1, 2))
    bounds = np.column_stack([0 * cap, cap])
    return linprog(cost, A_eq=sparse.csr_array(entries), b_eq=raw - raw[::-1], bounds=bounds).fun


if __name__ == "__main__":
    print(repr(float(globals()[sys.argv[1]]())))
