"""The runbook's sections and commands, and its alerts judged on what a real gateway serves."""

import json
import re
import shlex
import subprocess
import time

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.chart import CHART, tool
from tests.support.gateway import ROOT

PAGE = (ROOT / "docs" / "runbook.md").read_text()
INTRODUCTION, *_PARTS = re.split(r"^### (.*)\n", PAGE, flags=re.MULTILINE)
SECTIONS = {"Runbook": INTRODUCTION, **dict(zip(_PARTS[::2], _PARTS[1::2], strict=True))}
RULES = yaml.safe_load((CHART / "files" / "alerts.yaml").read_text())["groups"][0]["rules"]
ALERTS = {rule["alert"]: rule for rule in RULES}
FENCED = re.compile(r"^ *```(\w+)\n(.*?)\n *```", re.MULTILINE | re.DOTALL)
PROGRAMS = ("gateway ", "mv ", "rm ", "tar ", "psql ", "pg_restore ")


def commands_in(text):
    """Those that need no cluster. Of a `kubectl exec`, it is the command inside."""
    blocks = (block for language, block in FENCED.findall(text) if language == "sh")
    lines = [line.split(" #")[0].split(" -- ")[-1].strip() for block in blocks for line in block.splitlines()]
    found = [*lines, *re.findall(r"`([^`]+)`", FENCED.sub("", text))]
    # On its own, `gateway witness` names the program.
    return [each for each in dict.fromkeys(found) if each.startswith(PROGRAMS) and each != "gateway witness"]


class Steps:
    """Runs one section's commands as they are written. Leaving it fails if one of them was not run."""

    def __init__(self, title, gateway, **words):
        self.gateway, self.words = gateway, {"TEXT": "a drill", **words}
        self._text = SECTIONS[title]
        self._commands = commands_in(self._text)
        self._left = set(self._commands)

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        assert error or not self._left, f"not tried: {self._left}"

    def block(self, language):
        [text] = [text for kind, text in FENCED.findall(self._text) if kind == language]
        return self._filled(text.strip())

    def run(self, part, *, on=None, code=0, input=None, env=None, **words):
        """Runs the shortest command that holds `part`, and gives its output. A `code` of None takes any."""
        command = min((each for each in self._commands if part in each), key=len)
        self._left.discard(command)
        self.words |= words
        gateway, (line, _, file) = on or self.gateway, command.partition(" > ")
        program, *arguments = map(self._filled, shlex.split(line))
        if program == "gateway":
            done = gateway.cli(*arguments, input=input, env=env)
        else:  # with no terminal, psql reads a password from its input
            options = {"cwd": gateway.folder, "env": gateway.env, "start_new_session": True, "timeout": 90}
            done = subprocess.run(
                [program, *arguments], input=input or "", capture_output=True, text=True, **options
            )
        print(f"$ {command}\n{(done.stdout + done.stderr)[:1500]}")
        assert code in (None, done.returncode), done
        if file:
            self.gateway.write(file, done.stdout)
        return done.stdout + done.stderr

    def _filled(self, text):
        return re.sub(r"\b[A-Z_]{2,}\b", lambda word: str(self.words.get(word[0], word[0])), text)


class Alert(Steps):
    """An alert's section. Its rule is judged by promtool, on real scrapes that are each stretched in time."""

    CALM, FAULT, AFTER = 80, 20, 80  # minutes
    AGES = ("_lag_seconds", "_oldest_pending_seconds")

    def __init__(self, name, gateway, **words):
        super().__init__(name, gateway, **words)
        self._rule = ALERTS[name]
        self._scrapes = [(self._scrape(), self.CALM)]

    def __exit__(self, error, *_):
        super().__exit__(error)
        if not error:
            self._scrapes.append((self._scrape(), self.AFTER))
            self._judge()

    def lasts(self, *, minutes=FAULT, gone=False):
        """Takes the gateway's present state as the fault. `gone` takes it out of Prometheus's targets."""
        self._scrapes.append(({} if gone else self._scrape(), minutes))

    def _scrape(self):
        gateway = self.gateway
        if gateway.process.poll() is not None:
            return {("up", ()): 0}
        text = gateway.client().get(f"{gateway.metrics_url}/metrics").text
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        wanted = (sample for sample in samples if f"{sample.name}{{" in self._rule["expr"])
        return {("up", ()): 1} | {(each.name, tuple(each.labels.items())): each.value for each in wanted}

    def _values(self, series):
        """While the fault lasts, ages grow, and counters rise each minute by what they rose in the drill."""
        name, values, count, last = series[0], [], 0, 0
        for index, (scrape, minutes) in enumerate(self._scrapes):
            value, is_fault = scrape.get(series), 0 < index < len(self._scrapes) - 1
            for minute in range(minutes):
                if value is None:
                    values.append("_" if minute else "stale")
                elif name.endswith("_total"):
                    count += max(0, value - last) if is_fault or not minute else 0
                    values.append(count)
                elif name.endswith("_timestamp_seconds") and value:  # promtool's clock starts at 0
                    values.append(value - time.time() + self.CALM * 60)
                else:
                    values.append(
                        value + (60 * minute if value and is_fault and name.endswith(self.AGES) else 0)
                    )
            last = value or 0
        return " ".join(map(str, values))

    def _judge(self):
        def name_of(name, labels):
            pairs = (
                f"{key}={json.dumps(value)}" for key, value in (("job", "a"), ("instance", "b"), *labels)
            )
            return f"{name}{{{','.join(pairs)}}}"

        def expect(firing, minute):
            expected = [{"value": 1, "labels": "{}"}] if firing else []
            query = 'group(ALERTS{alertstate="firing"})'
            return {"expr": query, "eval_time": f"{minute}m", "exp_samples": expected}

        end = sum(minutes for _, minutes in self._scrapes)
        every = {series for scrape, _ in self._scrapes for series in scrape}
        case = {
            "interval": "1m",
            "input_series": [{"series": name_of(*each), "values": self._values(each)} for each in every],
            "promql_expr_test": [
                expect(False, self.CALM - 1),
                expect(True, end - self.AFTER - 1),
                expect(False, end - 1),
            ],
        }
        self.gateway.write("alert.rules", {"groups": [{"name": "one", "rules": [self._rule]}]})
        cases = self.gateway.write("alert.cases", {"rule_files": ["alert.rules"], "tests": [case]})
        tool("promtool", "test", "rules", cases)
