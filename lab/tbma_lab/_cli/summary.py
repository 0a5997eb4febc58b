"""A network's summary, for people."""

from typing import Any


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def describe(summary: dict[str, Any], uniform: bool = False) -> str:
    """Put `GET …/summary` into lines. The paper's MSE is only shown for `uniform` readings."""
    lines = []
    for item in summary["items"]:
        channel = "no noise" if item["snr_db"] is None else f"{item['snr_db']:g} dB"
        low, high = map(number, item["error_rate_interval"])
        rate = f"{number(item['error_rate'])} (95%: {low} to {high})"
        if (theory := item["error_rate_theory"]) is not None:
            rate += f", exact theory {number(theory)}"
        if (believed := item.get("error_rate_believed")) is not None:
            rate += f", by its own confidence {number(believed)}"
        wrong = f"{item['errors']} of {item['rounds']} histograms wrong"
        lines += [f"{item['detector']} at {channel}: {wrong}", f"  error rate: {rate}"]
        for function, mse in item["mse"].items():
            line = f"  MSE of {function}: {number(mse)}"
            if uniform and function in item["mse_theory"]:
                line += f", the paper's approximation {number(item['mse_theory'][function])}"
            if (held := item.get("coverage", {}).get(function)) is not None:
                line += f"; its 95% interval held the bins' value in {held:.1%} of the rounds"
            lines.append(line)
        if item.get("coverage"):
            lines.append("  Unlike the MSE, intervals leave out quantization and faded devices.")
    return "\n".join(lines) or "nothing went on the air in any round"
