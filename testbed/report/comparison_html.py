"""A comparison's page: the protocols' figures and trees, side by side."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

from testbed.report import tracks
from testbed.report.page import page, render
from testbed.report.playback import end_of
from testbed.report.player import player_html
from testbed.report.run_html import problems, records_table, subtitle
from testbed.scenario.recording import Recording
from testbed.scenario.result import Result, is_routing_control


def comparison_page(
    recordings: Sequence[Recording],
    results: Sequence[Result],
    rows: Sequence[Mapping[str, Any]],
    skipped: Mapping[str, str],
    folders: Sequence[str] = (),
) -> str:
    """`folders` hold the runs' own reports, beside this page."""
    end = max(map(end_of, recordings))
    counts = [_routing_messages(recording, end) for recording in recordings]
    peak = max((count for each in counts for count in each.values()), default=1)
    sent = [
        tracks.message_track(each.protocol, bins, 0, peak) for each, bins in zip(results, counts, strict=True)
    ]
    table = records_table("", rows)
    largest = [
        max((cell for cell in column if isinstance(cell, int | float)), default=0)
        for column in zip(*table.rows, strict=True)
    ]
    body = render(
        "comparison.html",
        lab=recordings[0].plan.lab,
        table=table,
        numeric=table.numeric(),
        largest=largest,
        pages=[f"./{quote(folder)}/report.html" for folder in folders],
        player=player_html(recordings, results, {"Control messages sent": sent}, comparing=True),
        problems=[(style, f"{each.protocol}: {text}") for each in results for style, text in problems(each)]
        + [("", f"{protocol} was left out: {reason}") for protocol, reason in skipped.items()],
    )
    names = ", ".join(each.protocol for each in results) if len(results) <= 4 else f"{len(results)} protocols"
    return page(f"{results[0].lab} under {names}", body, subtitle(recordings[0], results[0]))


def _routing_messages(recording: Recording, end: float) -> Counter[int]:
    counts = tracks.message_counts(recording, end)
    return sum((bins for kind, bins in counts.items() if is_routing_control(kind)), Counter())
