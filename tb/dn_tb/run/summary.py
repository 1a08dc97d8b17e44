"""Results for people, as text, and for CI, as JUnit XML."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from xml.etree import ElementTree

from dn_tb.run.job import Result

_MESSAGE_LENGTH = 1200


def by_cause(results: Iterable[Result]) -> dict[str, list[Result]]:
    """The failures, the commonest cause first."""
    groups = defaultdict(list)
    for result in results:
        if not result.passed:
            groups[result.cause].append(result)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def total(results: Iterable[Result]) -> Counter[str]:
    """The tests' tallies, added up."""
    return sum((Counter(result.tally) for result in results), Counter())


def describe(failure: Result) -> list[str]:
    """A failure's test, seed and message, and how to see it again."""
    cut = len(failure.failure) > _MESSAGE_LENGTH
    message = failure.failure[:_MESSAGE_LENGTH] + (" ..." if cut else "")
    weights = "" if failure.module else f", {failure.weight_bits}-bit weights"
    return [
        f"FAILED {failure.test}, seed {failure.seed}{weights}",
        *(f"  {line}" for line in message.splitlines()),
        f"  replay: {failure.replay}",
        *([f"  waveform: {failure.waveform}"] if failure.waveform else []),
    ]


def junit(name: str, results: Sequence[Result]) -> str:
    suite = ElementTree.Element(
        "testsuite",
        name=name,
        tests=str(len(results)),
        failures=str(sum(not result.passed for result in results)),
        time=f"{sum(result.seconds for result in results):.3f}",
    )
    for result in results:
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname=f"{result.simulator}.w{result.weight_bits}",
            name=f"{result.test}[{result.seed}]",
            time=f"{result.seconds:.3f}",
        )
        if not result.passed:
            failure = ElementTree.SubElement(case, "failure", message=result.cause)
            failure.text = "\n".join(describe(result))
    root = ElementTree.Element("testsuites")
    root.append(suite)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True)
