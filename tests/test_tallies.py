from prometheus_client import CollectorRegistry, Counter, Histogram

from gateway.telemetry.fast_metrics import FastCounter, Timings


def samples(registry):
    return [
        (family.type, family.documentation, sample.name, sample.labels, sample.value)
        for family in registry.collect()
        for sample in family.samples
        if not sample.name.endswith("_created")
    ]


def test_they_show_what_the_librarys_own_metrics_show():
    ours, theirs, bounds = CollectorRegistry(), CollectorRegistry(), (0.005, 1, 2.5)
    tally = FastCounter("calls", "Calls", ("service",), ours)
    timings = Timings("took", "Time", ("service",), bounds, ours)
    Timings("unused", "Time", (), bounds, ours)
    FastCounter("uncounted", "Calls", (), ours)
    counter = Counter("calls", "Calls", ["service"], registry=theirs)
    histogram = Histogram("took", "Time", ["service"], buckets=bounds, registry=theirs)
    Histogram("unused", "Time", buckets=bounds, registry=theirs)
    Counter("uncounted", "Calls", registry=theirs)
    assert samples(ours) == samples(theirs)

    for service, seconds in (("a", 0), ("a", 0.005), ("b", 0.006), ("a", 1), ("b", 99)):
        tally.counts[service,] += 1
        timings.observe(seconds, (service,))
        counter.labels(service).inc()
        histogram.labels(service).observe(seconds)
    assert samples(ours) == samples(theirs)
