"""What the runs gave: a row for each point of each series, with medians over its good runs."""
from dataclasses import dataclass, field
from statistics import median

from .measure import Figures

# A router that was busy for less of the time than this was waiting for its input.
SATURATED_PERCENT = 90
# One that waited longer than this for its CPU did not have the machine to itself.
DISTURBED_PERCENT = 5

HEADINGS = {
    "answer_ms": "answer, ms",
    "other_ms": "another client's longest wait, ms",
    "all_down_ms": "last Down, ms",
    "all_flows_ms": "last flow, ms",
    "busy_ns": "busy ns/update",
    "busy_percent": "busy %",
    "changes_in": "changes in",
    "confirmed_s": "all confirmed, s",
    "consumer_events": "events at the consumer",
    "converged_s": "exact after, s",
    "crossing_percent": "real changes %",
    "datagrams": "datagrams",
    "delivered_percent": "reached Linux %",
    "destination_bytes": "B/destination",
    "downs_ratio": "last Down, × quiet",
    "error_percent": "worst rate error %",
    "flow_us": "µs/flow",
    "excess_frames": "frames too many",
    "frames_lost": "frames lost",
    "held_s": "held, s",
    "hog_mbit_per_s": "hog, Mbit/s",
    "idle_mib": "sessions alone, MiB",
    "leaked_percent": "reached dlepgw %",
    "max_us": "worst µs",
    "memory_mib": "memory, MiB",
    "offered_per_s": "updates/s",
    "p50_ratio": "p50, × quiet",
    "p50_us": "p50 µs",
    "p999_us": "p99.9 µs",
    "p99_us": "p99 µs",
    "published_percent": "published %",
    "record_ns": "ns/record",
    "records_per_s": "records/s",
    "relative_rate": "rate, × the first",
    "relative_time": "time, × the first",
    "reload_bytes": "B held/modem added",
    "reload_ms": "reload, ms",
    "request_us": "request, µs",
    "resyncs": "times lapped",
    "retransmits": "modems' retransmissions",
    "samples": "probes",
    "session_bytes": "B/idle session",
    "sessions": "sessions",
    "settled_percent": "settled %",
    "share_percent": "share %",
    "start_s": "seconds",
    "unsettled_percent": "published at once %",
    "updates_per_frame": "updates/frame",
    "updates_per_s": "updates/s",
    "ups_per_busy_s": "Ups/busy second",
    "ups_per_s": "Ups/s",
    "withheld_percent": "links withheld %",
    "worker_percent": "busy %",
}


def number_text(value: float) -> str:
    """Three significant digits."""
    for scale, suffix in ((1e9, " G"), (1e6, " M"), (1e3, " k")):
        if abs(value) >= 0.9995 * scale:
            return f"{value / scale:.3g}{suffix}"
    return f"{value:.3g}"


@dataclass
class Row:
    series: str
    point: int | str
    runs: list[Figures] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @property
    def medians(self) -> Figures:
        return {key: median(run[key] for run in self.runs) for key in (self.runs or [{}])[0]}

    @property
    def generator_limited(self) -> bool:
        return self.medians.get("busy_percent", 100) < SATURATED_PERCENT

    @property
    def disturbed(self) -> bool:
        return self.medians.get("disturbed_percent", 0) > DISTURBED_PERCENT

    @property
    def point_text(self) -> str:
        return f"{self.point:,}" if isinstance(self.point, int) else self.point


class Results:
    def __init__(self) -> None:
        self.rows: dict[str, list[Row]] = {}

    def find(self, scenario: str, series: str, point: int | str | None = None) -> Row | None:
        """Without a point, the series' first."""
        return next((row for row in self.rows.get(scenario, [])
                     if row.series == series and point in (None, row.point)), None)

    def row(self, scenario: str, series: str, point: int | str) -> Row:
        row = self.find(scenario, series, point)
        if not row:
            row = Row(series, point)
            self.rows.setdefault(scenario, []).append(row)
        return row
