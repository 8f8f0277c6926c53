"""Problems with the certificate files that a config names, and with who may call the proxy."""

from collections.abc import Callable
from functools import partial

from gateway.config.documents import Document
from gateway.config.problems import Problem
from gateway.config.settings import Settings
from gateway.config.workloads import binding_faults
from gateway.network.tls import load_certificate_files, read_roots, server_context
from gateway.proxy.certificates import Authority


def problems_in(document: Document[Settings]) -> list[Problem]:
    settings = document.value
    checks: dict[tuple[str, ...], Callable[[], object]] = {}
    for name, service in settings.services.items():
        if service.ca_file:
            checks["services", name, "ca_file"] = partial(read_roots, service.ca_file)
    if settings.network.ca_file:
        checks["network", "ca_file"] = partial(read_roots, settings.network.ca_file)
    issuers = settings.identity.workload_issuers
    for name, issuer in issuers.items():
        if issuer.ca_file:
            checks["identity", "workload_issuers", name, "ca_file"] = partial(read_roots, issuer.ca_file)
    if settings.listen.tls:
        checks["listen", "tls"] = partial(load_certificate_files, server_context(), settings.listen.tls)
    if settings.ca:
        checks[("ca",)] = partial(Authority, settings.ca)
    problems = [
        document.problem(("agents", agent_id, "workloads", index), fault)
        for agent_id, index, fault in binding_faults(
            issuers, {id: each.workloads for id, each in settings.agents.items()}
        )
    ]
    for where, check in checks.items():
        try:
            check()
        except ValueError as error:
            problems.append(document.problem(where, str(error)))
    return problems
