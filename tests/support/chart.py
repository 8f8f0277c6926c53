"""Renders the chart with the real helm, and runs its containers as local processes."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from tests.support.gateway import COMMAND, ROOT, clean_environment
from tests.support.waiting import eventually

CHART = ROOT / "helm"


def tool(name, *arguments, check=True, **options):
    path = shutil.which(name, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    assert path, f"the tests need {name}; `make test` installs it"
    done = subprocess.run([path, *map(str, arguments)], capture_output=True, text=True, timeout=90, **options)
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done


def helm(*arguments, values=None, check=True):
    with tempfile.TemporaryDirectory() as home:  # with no kubeconfig, so that it knows no real cluster
        given = json.dumps(values or {})
        return tool("helm", *arguments, "--values=-", input=given, env={"HOME": home}, check=check)


def example(name):
    return yaml.safe_load((CHART / "examples" / f"{name}.yaml").read_text())


class Release:
    def __init__(self, values=None, *options, chart=CHART):
        self.text = helm("template", "coder", chart, "--namespace=agents", *options, values=values).stdout
        self.objects = [each for each in yaml.load_all(self.text, yaml.CSafeLoader) if each]
        self.issue_token = None  # for a projected ServiceAccount token: it takes the audience

    def find(self, kind, name=None):
        (found,) = (o for o in self.objects if o["kind"] == kind and name in (None, o["metadata"]["name"]))
        return found

    def pod(self, kind):
        spec = self.find(kind)["spec"]
        return (spec["jobTemplate"]["spec"] if kind == "CronJob" else spec)["template"]

    def data(self, kind, name):
        data = self.find(kind, name).get("data", {})
        return (
            {key: base64.b64decode(value).decode() for key, value in data.items()}
            if kind == "Secret"
            else data
        )

    def files_of(self, volume):
        files = {}
        if "configMap" in volume:
            files = self.data("ConfigMap", volume["configMap"]["name"])
        if "secret" in volume:
            files = self.data("Secret", volume["secret"]["secretName"])
        for source in volume.get("projected", {}).get("sources", ()):
            if asked := source.get("serviceAccountToken"):
                files[asked["path"]] = self.issue_token(asked.get("audience"))
                continue
            ((kind, source),) = source.items()
            data = self.data({"secret": "Secret", "configMap": "ConfigMap"}[kind], source["name"])
            files |= {item["path"]: data[item["key"]] for item in source["items"]}
        return files

    def add_secret(self, name, **data):
        encoded = {key: base64.b64encode(value.encode()).decode() for key, value in data.items()}
        self.objects.append({"kind": "Secret", "metadata": {"name": name}, "data": encoded})


def container_of(pod, name):
    (found,) = (
        c for c in (*pod["spec"].get("initContainers", ()), *pod["spec"]["containers"]) if c["name"] == name
    )
    return found


class LocalPod:
    """Does the kubelet's part. Mount paths move below `folder`, and ports move to free ones on loopback."""

    def __init__(self, release, pod, folder, ports=None):
        self.release, self.pod, self.folder = release, pod, folder
        self.ports = {} if ports is None else ports  # the real one for each that the chart names
        self.log_file = folder / "gateway.log"

    def start_gateway(self):
        container = container_of(self.pod, "gateway")
        root = self._mount(container)
        config_file = root / "etc/gateway/config/gateway.yaml"
        config = yaml.safe_load(config_file.read_text())
        declared = {
            name: int(config["listen"][name].rpartition(":")[2]) for name in ("proxy", "admin", "metrics")
        }
        config["listen"] |= dict.fromkeys(declared, "127.0.0.1:0")
        config_file.write_text(self._moved(json.dumps(config), container))
        arguments = [self._moved(argument, container) for argument in container["args"]]
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(
                [*COMMAND, *arguments], env=self.environment(container), stderr=log
            )
        eventually(lambda: '"listening"' in self.log_file.read_text() or self.process.poll() is not None, 90)
        assert self.process.poll() is None, self.log_file.read_text()
        self.urls = json.loads((root / "var/lib/gateway/public/listen.json").read_text())
        self.ports |= {port: int(self.urls[name].rpartition(":")[2]) for name, port in declared.items()}

    def run(self, name, *command):
        """The container's own command, or else this one, as `kubectl exec` runs it."""
        container = container_of(self.pod, name)
        self._mount(container)
        words = [self._moved(str(word), container) for word in command or container["command"]]
        done = subprocess.run(
            words, env=self.environment(container), capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def spawn(self, container):
        """Starts a container that runs a command of the gateway's, and gives its process."""
        self._mount(container)
        text = self._moved("\n".join(container["args"]), container).replace(
            "coder-gateway.agents.svc", "127.0.0.1"
        )
        text = re.sub(r"(?<=[:=])\d+\b", lambda found: str(self.ports.get(int(found[0]), found[0])), text)
        return subprocess.Popen([*COMMAND, *text.splitlines()], env=self.environment(container))

    def environment(self, container):
        variables = {}
        for source in container.get("envFrom", ()):
            variables |= self.release.data("Secret", source["secretRef"]["name"])
        for entry in container.get("env", ()):
            if reference := entry.get("valueFrom", {}).get("secretKeyRef"):
                value = self.release.data("Secret", reference["name"])[reference["key"]]
            else:
                value = re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], entry["value"])
                value = re.sub(
                    r"(?<=:)\d+\b", lambda found: str(self.ports.get(int(found[0]), found[0])), value
                )
            variables[entry["name"]] = self._moved(value, container).replace(
                "coder-gateway.agents.svc", "127.0.0.1"
            )
        return clean_environment(**variables)

    def _moved(self, text, container):
        return re.sub(r"/(?:etc|var/lib)/gateway\b", rf"{self.folder / container['name']}\g<0>", text)

    def _mount(self, container):
        root = self.folder / container["name"]
        if not root.exists():
            for mount in container["volumeMounts"]:
                target = root / mount["mountPath"].lstrip("/")
                target.parent.mkdir(parents=True, exist_ok=True)
                target.symlink_to(self._volume(mount["name"]))
        return root

    def _volume(self, name):
        folder = self.folder / "volumes" / name
        folder.mkdir(parents=True, exist_ok=True)
        volume = next((each for each in self.pod["spec"]["volumes"] if each["name"] == name), {})
        for file, content in self.release.files_of(volume).items():
            (folder / file).write_text(content)
        return folder
