"""Writes the AWS reader's index from the installed botocore and the AWS pack: `python -m tools.aws.index`.

A service that is newer than the index is refused. So run this after each upgrade of botocore, and then
`python -m tests.catalogue.aws_pack`, which names each new operation that needs a rule. `labels.yaml` lists
that check's exceptions, with their reasons.
"""

import json
import re
from collections.abc import Iterator
from importlib.metadata import version

import msgspec

from gateway.policy.pack_files import load_pack
from gateway.policy.readers.aws.index import FILE, IndexedModel, host_stem
from gateway.policy.readers.aws.models import model_text
from gateway.policy.rules import listed
from tools.aws.descriptions import LABELS, Description, Patterns, model_names

# The reader tells S3's hosts by a pattern. Others are handed out by an API, or are older than the models.
FURTHER_HOSTS = {
    "sqs": ("queue",),
    "timestream-query": ("*.timestream",),
    "timestream-write": ("*.timestream",),
    **dict.fromkeys(("kinesis-video-archived-media", "kinesis-video-media"), ("*.kinesisvideo",)),
}


def not_reads() -> Patterns:
    denying = (rule for rule in load_pack("aws").rules if rule.decision == "deny" and not rule.when)
    return Patterns(LABELS.act_though_named_as_reads, *(listed(rule.match.operation) for rule in denying))


def indexed(description: Description, never_read: Patterns) -> IndexedModel:
    rules = model_text(description.name, "endpoint-rule-set-1").decode()
    signing_names = sorted({name.lower() for name in re.findall(r'"signingName": ?"([\w-]+)"', rules)})
    reads = [name for name in description.operations if description.looks_like_read(name)]
    acting = frozenset(name for name in reads if description.action(name) in never_read)
    hosts = {*_stems(description, rules), *FURTHER_HOSTS.get(description.name, ())}
    return IndexedModel(
        description.metadata["protocol"],
        tuple(dict.fromkeys((description.signing_name, *signing_names))),
        () if description.name == "s3" else tuple(sorted(hosts)),
        acting,
        frozenset(name for name in reads if name not in acting and description.secret_fields(name)),
    )


def _stems(description: Description, rules: str) -> Iterator[str]:
    prefixes = {
        each["endpoint"]["hostPrefix"] for each in description.operations.values() if "endpoint" in each
    }
    for host in re.findall(r'"url": ?"https://([^"/]+)', rules):
        host = re.sub(r"\{\w+#\w*[dD]nsSuffix\}", "amazonaws.com", host)
        host = re.sub(r"\{[\w#]*[rR]egion\}", "us-east-1", host)
        for kind in ("control", "data"):
            for prefix in ("", *prefixes):
                filled = (prefix + host).replace("{OperationType}", kind)
                stem = re.sub(r"^\{[^.]+\}\.", "*.", host_stem(filled) or "")
                # A host with more after its region has the form of those that customers own.
                if stem and "{" not in stem and "us-east-1" not in stem:
                    yield stem


def index_text(models: dict[str, IndexedModel]) -> str:
    lines = (
        f"{json.dumps(name)}:{msgspec.json.encode(each, order='deterministic').decode()}"
        for name, each in models.items()
    )
    return f'{{"version":1,"botocore":"{version("botocore")}","models":{{\n' + ",\n".join(lines) + "\n}}\n"


if __name__ == "__main__":
    patterns = not_reads()
    FILE.write_text(index_text({name: indexed(Description(name), patterns) for name in model_names()}))
