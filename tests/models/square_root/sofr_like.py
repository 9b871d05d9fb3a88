"""Parameters of afns-sv, by its number of volatility factors, that give about the volatility of dollar swaps today."""

CURVE = {
    "decay": 0.9,
    "theta": [0.035, -0.005, -0.01],
    "kappa": [[0.3, -0.2, 0.1], [0, 0.8, -0.3], [0, -0.3, 0.9]],
    "sigma": [[0.0095, 0, 0], [-0.0105, 0.005, 0], [0.005, -0.015, 0.025]],
    "level_drift": 0.002,
    "level_kappa_q": 0.03,
}
TRUTH = {
    1: CURVE
    | {
        "share": [0.9, 0.75, 0.85],
        "leverage": [[0.002], [-0.0025], [0.007]],
        "volatility_kappa": [0.7],
        "volatility_sigma": [1.0],
        "volatility_theta_q": [1.1],
    },
    2: CURVE
    | {
        "share": [0.9, 0.2, 0.1],
        "leverage": [[0.003, -0.0005], [-0.004, 0.001], [0.003, -0.002]],
        "volatility_kappa": [0.2, 2.0],
        "volatility_sigma": [0.7, 1.7],
        "volatility_theta_q": [0.8, 0.8],
    },
}
STATES = {1: [0.04, 0.005, -0.02, 0.6], 2: [0.04, 0.005, -0.02, 1.2, 0.3]}
