"""Results that must have ended well and without a warning."""

import petscflow as pf


def rest(case, **options):
    result = pf.equilibrium(case, **options)
    assert result.status == "steady" and not result.warnings, (result.reason, result.warnings)
    return result


def flowed(case, end):
    result = pf.run(pf.Case(case, {"time.end": end}))
    assert result.status == "finished" and not result.warnings, (result.reason, result.warnings)
    return result


def tip(result, side="last"):
    return tuple(result.summary["ends"][side][name] for name in "xy")
