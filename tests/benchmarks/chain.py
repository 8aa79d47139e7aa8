"""The promise in a whole chain, played by the oracle: python -m tests.benchmarks.chain [SEED] [TARGET]
[STORES]"""

import sys

from tests.support.depot_chains import SCENARIOS, chain_plan, lived


def main(seed=0, target=0.95, stores=6):
    for name, features in SCENARIOS.items():
        items, made = chain_plan(seed, target=target, stores=stores, **features)
        fill_rate, stock, waste = lived(items, made, 400, cuts=features.get("cuts", False))
        stated = made.summary
        wasted = f"{waste / stated.promised_waste_value:.2f}" if stated.promised_waste_value else "none"
        print(
            f"{name:<12}delivers {fill_rate:.2%}; against the stated, stock is "
            f"{stock / stated.promised_stock_value:.2f} and waste {wasted}",
            flush=True,
        )


if __name__ == "__main__":
    main(*(kind(word) for kind, word in zip((int, float, int), sys.argv[1:], strict=False)))
