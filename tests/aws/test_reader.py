"""How requests to AWS's real host names are read. Deciding is pure, so nothing here is sent anywhere."""

import gzip
import json

import cbor2
import pytest
from msgspec.structs import replace

from gateway.config.hosts import Origin
from gateway.config.loading import load_settings
from gateway.identity.acting import ActingAgent
from gateway.policy.action import Action
from gateway.policy.judge import Judge
from gateway.policy.loading import load_policy
from gateway.policy.masks import ReplyMask
from gateway.policy.readers.aws import models
from gateway.policy.readers.aws.index import index
from gateway.policy.worker_process import PolicySource
from gateway.proxy.masking.json_masker import Unmaskable
from gateway.proxy.masking.xml_masker import MAX_MARKUP, XmlMasker

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
IAM, S3, LAMBDA = "iam.amazonaws.com", "data.s3.eu-west-1.amazonaws.com", "lambda.us-east-1.amazonaws.com"
DYNAMO, METRICS = "dynamodb.us-east-1.amazonaws.com", "monitoring.us-east-1.amazonaws.com"
OWN_API = "abc.execute-api.us-east-1.amazonaws.com"
SIGV4 = {"type": "aws_sigv4", "secret": {"env": "KEYS"}}


def loaded(folder, services):
    (folder / "gateway.yaml").write_text(json.dumps({"services": services}))
    return load_settings(folder / "gateway.yaml")


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    services = {
        "aws": {"use": "aws"},
        "wide": {"url": f"https://{IAM}", "hosts": ["*.us-east-1.amazonaws.com"], "auth": SIGV4},
        "own": {"url": f"https://{OWN_API}", "hosts": ["*.eu-west-1.es.amazonaws.com"], "auth": SIGV4},
        "fixed": {"url": "https://store.example.com", "auth": {**SIGV4, "service": "iam"}},
        "mixed": {
            "url": "https://example.com",
            "auth": {"type": "none"},
            "hosts": [{"host": IAM, "auth": SIGV4}],
        },
    }
    # As a worker gets it, which must judge as the gateway does.
    return PolicySource.of(load_policy(loaded(tmp_path_factory.mktemp("aws"), services))).built()


def action(host, scope, request, headers=(), body=b"", service="aws"):
    method, target = request.split()
    path, _, query = target.partition("?")
    signature = f"AWS4-HMAC-SHA256 Credential=key/20260101/us-east-1/{scope}/aws4_request"
    lines = (*(headers.items() if isinstance(headers, dict) else headers), ("Authorization", signature))
    return Action(
        agent=ActingAgent(id="coder", capabilities=(f"{service}:*",)),
        service=service,
        method=method,
        origin=Origin("https", host, 443),
        path=path,
        query=query,
        headers=(*lines, ("Content-Length", str(len(body)))),
        time=0,
        body=body,
    )


def target(name):
    return {"X-Amz-Target": name, "Content-Type": "application/x-amz-json-1.0"}


def read_as(policy, *request, **options):
    decision = policy.decide(action(*request, **options))
    assert decision.rule != "builtin:error"
    names = sorted({each.name.partition(":")[2] for each in decision.operations})
    return decision.reason if decision.rule == "builtin:unreadable" else " ".join([decision.access, *names])


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ((IAM, "iam", "GET /?Action=CreateAccessKey"), "write CreateAccessKey"),
        ((IAM, "IAM", "POST /", FORM, b"Version=1&Action=ListUsers"), "read ListUsers"),
        ((IAM, "iam", "GET /?Action=listusers"), "write ListUsers UnknownAction"),
        ((IAM, "iam", "GET /?Operation=CreateAccessKey"), "write CreateAccessKey"),
        ((IAM, "iam", "GET /"), "write UnknownAction"),
        ((IAM, "iam", "GET /elsewhere?Action=ListUsers"), "write ListUsers UnknownAction"),
        (
            (IAM, "iam", "POST /", {**FORM, "Content-Encoding": "gzip"}, gzip.compress(b"Action=DeleteUser")),
            "write DeleteUser",
        ),
        (("sts.us-east-1.amazonaws.com", "sts", "GET /?Action=GetSessionToken"), "write GetSessionToken"),
        ((DYNAMO, "dynamodb", "POST /", target("DynamoDB_20120810.Scan"), b"{}"), "read Scan"),
        ((DYNAMO, "dynamodb", "POST /", target("Console.Scan"), b"{}"), "write Scan UnknownAction"),
        (
            (
                DYNAMO,
                "dynamodb",
                "POST /",
                target("DynamoDB_20120810.BatchWriteItem"),
                b'{"RequestItems": {"t": [{"DeleteRequest": {}}]}}',
            ),
            "write BatchWriteItem DeleteItem",
        ),
        (
            (
                DYNAMO,
                "dynamodb",
                "POST /",
                target("DynamoDB_20120810.TransactWriteItems"),
                b'{"TransactItems": [{"Delete": {}}]}',
            ),
            "write DeleteItem TransactWriteItems",
        ),
        ((LAMBDA, "lambda", "GET /2015-03-31/functions/f"), "read GetFunction"),
        ((LAMBDA, "lambda", "GET /2015-03-31/functions/f%2Fpolicy"), "read GetFunction GetPolicy"),
        ((LAMBDA, "lambda", "GET //2015-03-31/functions/f"), "write GetFunction UnknownAction"),
        ((LAMBDA, "lambda", "POST /2015-03-31/functions/f/invocations", FORM, b"Action=x"), "write Invoke"),
        ((S3, "s3", "GET /?list-type=2"), "read ListObjectsV2"),
        ((S3, "s3", "GET /key?X-Amz-Credential=other&X-Amz-Signature=0"), "read GetObject"),
        ((S3, "s3", "PUT /key?X-Amz-Credential=other&X-Amz-Signature=0"), "write PutObject UnknownAction"),
        (
            (LAMBDA, "lambda", "GET /2015-03-31/functions?Action=DeleteFunction"),
            "write DeleteFunction ListFunctions UnknownAction",
        ),
        ((S3, "s3", "DELETE /key"), "write DeleteObject"),
        (("s3.amazonaws.com", "s3", "DELETE /key"), "write DeleteBucket"),
        (("iam.s3.amazonaws.com", "s3", "DELETE /key"), "write DeleteObject"),
        (("a.s3.b.s3-fips.dualstack.us-east-1.amazonaws.com", "s3", "GET /key"), "read GetObject"),
        (("point-123456789012.s3-accesspoint.us-east-1.amazonaws.com", "s3", "PUT /key"), "write PutObject"),
        ((S3, "s3", "PUT /key?tagging&acl"), "write PutObjectAcl PutObjectTagging"),
        ((S3, "s3", "PUT /key?%61cl"), "write PutObjectAcl"),
        ((S3, "s3", "PUT /key?policy"), "write PutBucketPolicy PutObject"),
        ((S3, "s3", "PUT /key?ACL"), "write PutObject UnknownAction"),
        ((S3, "s3", "GET /key?somethingNew"), "write GetObject UnknownAction"),
        ((S3, "s3", "GET /key?x-id=DeleteObject"), "write GetObject UnknownAction"),
        ((S3, "s3", "DELETE /key?uploadId=1"), "write AbortMultipartUpload"),
        ((S3, "s3", "DELETE /key?uploadId="), "write DeleteObject UnknownAction"),
        ((S3, "s3", "PUT /key", {"X-Amz-Copy-Source": "other/key"}), "write CopyObject GetObject"),
        ((S3, "s3", "PUT /key?X-Amz-Acl=public-read"), "write PutObject PutObjectAcl"),
        (
            (S3, "s3", "POST /key?uploads", {"x-amz-grant-read": "id=1"}),
            "write CreateMultipartUpload PutObjectAcl",
        ),
    ],
)
def test_each_reading_is_judged(policy, sent, expected):
    assert read_as(policy, *sent) == expected


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        ((IAM, "s3", "GET /?Action=CreateAccessKey"), "another service"),
        (("iam.s3.amazonaws.com", "iam", "GET /?Action=ListUsers"), "another service"),
        ((IAM, "iam", "POST /?Action=ListUsers", FORM, b"Action=CreateAccessKey"), "more than one way"),
        ((IAM, "iam", "GET /?Action=ListUsers", {}, b"Action=CreateAccessKey"), "more than one way"),
        ((IAM, "iam", "GET /?Action=ListUsers&x=1;Action=DeleteUser"), "more than one way"),
        ((IAM, "iam", "POST /", FORM, b"Action=ListUsers&" * 40 + b"Action=DeleteUser"), "more than one way"),
        ((IAM, "iam", "POST /", FORM, b"Action=ListUsers&x=1;Action=DeleteUser"), "more than one way"),
        (
            (IAM, "iam", "GET /?Action=ListUsers", {"X-Amz-Target": "Iam.CreateAccessKey"}),
            "more than one way",
        ),
        ((IAM, "iam", "GET /?Action=CreateAccessKey%0A"), "plain word"),
        ((IAM, "iam", "GET /?Action=ListUsers", {"X-HTTP-Method-Override": "DELETE"}), "overrides"),
        (
            (
                DYNAMO,
                "dynamodb",
                "POST /",
                [*target("D.Scan").items(), ("x_amz_target", "D.DeleteTable")],
                b"{}",
            ),
            "more than one",
        ),
        (
            (DYNAMO, "dynamodb", "POST /", target("DynamoDB_20120810.Scan"), b"Action=DeleteTable"),
            "not of the AWS protocol",
        ),
        (
            (METRICS, "monitoring", "POST /service/G/operation/ListMetrics", target("G.DeleteAlarms"), b"{}"),
            "more than one",
        ),
        ((S3, "s3", "GET /?Action=CreateAccessKey"), "from the method and the path"),
        ((S3, "s3", "POST /", {"Content-Type": "multipart/form-data; boundary=x"}, b"--x--"), "form upload"),
        (
            ("b--use1-az4--x-s3.s3express-use1-az4.us-east-1.amazonaws.com", "s3express", "GET /?session"),
            "S3 Express",
        ),
    ],
)
def test_a_request_that_disagrees_with_itself_is_refused(policy, sent, cause):
    assert cause in read_as(policy, *sent)


def test_a_host_that_anyone_can_own_gets_no_signature(policy):
    for host, scope in (
        ("ec2-192-0-2-1.compute-1.amazonaws.com", "ec2"),
        ("ec2-192-0-2-1.eu-west-1.compute.amazonaws.com", "ec2"),
        (OWN_API, "execute-api"),
        ("sts.execute-api.us-east-1.amazonaws.com", "sts"),
        ("iam-1234.us-east-1.elb.amazonaws.com", "iam"),
        ("s3.elb.us-east-1.amazonaws.com", "s3"),
        ("search-x.us-east-1.es.amazonaws.com", "es"),
        ("db.x.us-east-1.rds.amazonaws.com", "rds"),
        ("site.s3-website-us-east-1.amazonaws.com", "s3"),
        ("site.s3-website.eu-west-1.amazonaws.com", "s3"),
        ("p-123456789012.s3-object-lambda.us-east-1.amazonaws.com", "s3-object-lambda"),
        ("vpce-1.sts.us-east-1.vpce.amazonaws.com", "sts"),
    ):
        assert "anyone may own it" in read_as(policy, host, scope, "GET /"), host
    assert "anyone may own it" in read_as(policy, OWN_API, "execute-api", "GET /", service="wide")


def test_an_api_of_the_users_own_is_plain_http_and_a_fixed_scope_counts(policy):
    assert read_as(policy, OWN_API, "execute-api", "GET /pets?action=list", service="own") == "read"
    assert read_as(policy, "x.eu-west-1.es.amazonaws.com", "es", "GET /logs/_search", service="own") == "read"
    making = "GET /?Action=CreateAccessKey"
    assert (
        read_as(policy, "store.example.com", "execute-api", making, service="fixed")
        == "write CreateAccessKey"
    )
    assert read_as(policy, IAM, "iam", making, service="mixed") == "write CreateAccessKey"
    assert read_as(policy, "example.com", "iam", making, service="mixed") == "read"


def test_parameters_that_cannot_be_read_fail_only_the_rules_that_ask_for_them(policy):
    host, cbor = "ssm.us-east-1.amazonaws.com", {"Content-Type": "application/x-amz-cbor-1.1"}
    shared = cbor2.dumps({"Name": cbor2.CBORTag(28, [])})
    for headers, body in (
        ({}, b'{"WithDecryption": false, "WithDecryption": true}'),
        (cbor, shared),
        (cbor, b"\xff"),
    ):
        for operation, verdict in (("GetParameter", "deny"), ("DescribeParameters", "allow")):
            sent = action(host, "ssm", "POST /", {**target(f"AmazonSSM.{operation}"), **headers}, body)
            assert policy.decide(sent).verdict == verdict, (operation, body)


def test_an_upload_is_not_buffered_to_be_named(policy):
    upload = replace(action(S3, "s3", "PUT /key", body=b"data"), body=None)
    assert not policy.needs_body(upload) and policy.decide(upload).verdict == "allow"
    assert policy.needs_body(replace(action(IAM, "iam", "GET /?Action=ListUsers", body=b"x"), body=None))


async def test_models_load_off_the_event_loop_and_only_so_many(policy, monkeypatch):
    monkeypatch.setattr(models, "_loaded", {})
    monkeypatch.setattr(models, "MAX_LOADED", 2)
    judge = Judge(policy)
    try:
        for name in ("sts", "sqs", "sns"):
            sent = action(f"{name}.us-east-1.amazonaws.com", name, "GET /?Action=Nothing")
            assert policy.decide_quickly(sent) is None
            assert (await judge.decide_in_worker(sent)).summary == f"{name}:UnknownAction"
        assert list(models._loaded) == ["sts", "sqs"]
    finally:
        await judge.workers.close()
    policy.decide(sent)
    assert list(models._loaded) == ["sqs", "sns"] and len(index().models) > 400


def test_the_entry_takes_a_session_token_only_beside_the_keys_that_it_belongs_to(tmp_path, monkeypatch):
    def token(**own):
        return loaded(tmp_path, {"aws": {"use": "aws", **own}}).value.services["aws"].auth.session_token

    monkeypatch.delenv("AWS_SESSION_TOKEN", raising=False)
    assert token() is None
    monkeypatch.setenv("AWS_SESSION_TOKEN", "a-session")
    assert token().env == "AWS_SESSION_TOKEN" and token(auth={"secret": {"env": "OTHER"}}) is None


def test_the_xml_masker_follows_paths_through_lists_and_refuses_what_it_cannot_read():
    def masked(*pieces):
        masker = XmlMasker(ReplyMask(("Settings.Value", "userData")))
        written = b"".join(map(masker.feed, pieces))
        return (written + masker.end()).decode()

    reply = (
        b'<r><Value>a</Value><Settings><item><x:Value k="b">c<![CDATA[d]]></x:Value></item></Settings></r>'
    )
    expected = "<r><Value>a</Value><Settings><item><x:Value>[MASKED]</x:Value></item></Settings></r>"
    assert masked(reply) == masked(*(bytes([byte]) for byte in reply)) == expected
    for faulty in (
        b"<r><userData>",
        b"{}",
        b'<!DOCTYPE r [<!ENTITY a "b">]><r/>',
        b"<r><!--" + b" " * 2 * MAX_MARKUP,
    ):
        with pytest.raises(Unmaskable):
            masked(faulty)
