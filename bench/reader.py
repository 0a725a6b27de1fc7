"""`bench-reader read NAME` in Python: one round for each line of standard input."""
import json
import sys
import time

import dlepfeed


def main() -> None:
    with dlepfeed.Feed(sys.argv[1], view=False) as feed:
        for _ in sys.stdin:
            start_ns, records, total = time.monotonic_ns(), 0, 0
            while events := feed.read(0):
                for event in events:
                    if link := event.link:
                        records += 1
                        total += link.metrics.latency or 0
            print(json.dumps({"records": records, "sum": total,
                              "ns": time.monotonic_ns() - start_ns}), flush=True)


if __name__ == "__main__":
    main()
