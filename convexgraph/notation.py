"""Numbers and Python's names in LaTeX."""

import re

GREEK = {"alpha", "beta", "gamma", "delta", "epsilon", "eta", "kappa", "lambda", "mu", "nu", "phi"}
GREEK |= {"rho", "sigma", "tau", "Gamma", "Delta", "Lambda", "Omega"}


def number(value: float) -> str:
    """Return up to six digits, with a power of ten where Python would write an e."""
    digits, _, exponent = f"{value:.6g}".replace("inf", r"\infty").partition("e")
    if not exponent:
        return digits
    power = f"10^{{{int(exponent)}}}"
    return power if digits == "1" else rf"{digits} \cdot {power}"


def symbol(name: str) -> str:
    """Return a variable's symbol: a letter as it is, lam2 as λ₂, and any other word in italics."""
    parts = re.fullmatch(r"([A-Za-z]+)_?(\d*)", name)
    if parts is not None:
        word = "lambda" if parts[1] == "lam" else parts[1]
        if word in GREEK or len(word) == 1:
            letter = f"\\{word}" if word in GREEK else word
            return f"{letter}_{{{parts[2]}}}" if parts[2] else letter
    return rf"\mathit{{{_escaped(name)}}}"


def operator(name: str) -> str:
    """Return a function's name, set upright."""
    return rf"\operatorname{{{_escaped(name)}}}"


def _escaped(name: str) -> str:
    """Keep only the characters that any LaTeX can set."""
    return re.sub(r"[^A-Za-z0-9_]", "", name).strip("_").replace("_", r"\_") or "g"
