"""Plain patterns of synthetic demand, on ten draws each: python -m tests.benchmarks.patterns [FIRST_SEED]"""

import sys
from concurrent.futures import ProcessPoolExecutor

from tests.support.patterns import PATTERNS, faults_of_pattern

if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    with ProcessPoolExecutor(2) as processes:
        for pattern in PATTERNS:
            faults = list(processes.map(faults_of_pattern, [pattern] * 10, range(first, first + 10)))
            print(f"{pattern.__name__:<14} {faults.count([])} of 10 right", *filter(None, faults), flush=True)
