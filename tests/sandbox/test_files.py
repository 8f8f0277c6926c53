"""What a confined command finds of the project and the home folder, and what it leaves behind."""

import pytest

from gateway.errors import StartupError
from gateway.sandbox import plan, survey
from tests.support.sandbox import User
from tests.support.waiting import eventually


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def listing(folder):
    return sorted(path.relative_to(folder) for path in folder.rglob("*"))


def test_git_works_and_commits_neither_a_secret_nor_a_stand_in(user):
    user.write({"a": "1", "gateway.yaml": "version: 1", "test.key": "public", ".env.shared": "PORT=1"})
    user.outside("git init -q; git add -A; git commit -qm first; git clone -q . ../origin")
    user.outside("git -C ../origin branch theirs; git remote add origin ../origin; git fetch -q")
    user.write({".env": "KEY=1", "data/audit.db": "x", ".env.shared": "PORT=1\nKEY=2"})
    user.outside("git config --global commit.gpgsign true")

    script = """set -e; git checkout -q theirs; git checkout -qb work; echo 2 > a; echo 3 > b; git add -A
        git commit -qm second; git checkout -q main; git merge -q work; git clean -fd; git status --short
        git worktree add -q trees/one work; rm trees/one/gateway.yaml; cat .env .env.shared"""
    done = user.inside(script, private=(user.path("gateway.yaml"), user.path("data")))

    assert done[:2] == (0, "PORT=1")
    assert [note.partition(", and the")[0] for note in done.notes] == ["Git holds .env.shared, test.key"]
    assert user.outside("git show --format=%an --name-only").split() == ["Ada", "a", "b"]


def test_files_move_into_and_out_of_a_folder_that_holds_a_secret_and_the_folder_stays(user):
    user.write({"api/.env": "KEY=1", "api/a": "1", "b": "2"})
    user.outside("git init -q; git add api/a b")
    moves = ("git mv api/a a", "git mv b api/b", "ln a api/link")

    assert user.succeeding(*moves, "mv api other", "mv api/.env c", "ln api/.env d") == [*moves]


def test_examples_certificates_and_settings_stay_readable_without_passwords(user):
    readable = (".env.example", "a/.env.sample", "id_rsa.pub", "~/.nvm/nvm.sh", "~/.pyenv/version", "keys.py")
    user.write(dict.fromkeys(readable, "x") | {"ca.pem": "-----BEGIN CERTIFICATE-----", "b/.ENV": "hunter2"})
    user.write({"~/.npmrc": "registry=https://me:hunter2@npm.test/\n//npm.test/:_authToken=hunter2\n"})
    user.outside("git init -q; git remote add origin https://me:hunter2@git.test/app")
    user.outside("git config --global http.https://git.test/.extraHeader 'Authorization: hunter2'")

    done = user.inside(f"cat {' '.join(readable)} ca.pem b/.ENV ~/.npmrc && git config --list")

    assert done.code == 0 and "hunter2" not in done.output
    for kept in ("xxxxxx-----BEGIN", "registry=https://npm.test/", "https://git.test/app", "user.name=Ada"):
        assert kept in done.output


def test_a_program_on_the_path_runs_with_its_libraries_also_from_a_login_shell(user):
    user.write(
        {
            "~/kit/bin/tool": '#!/bin/sh\ncat "$(dirname "$0")/../lib/text"',
            "~/kit/lib/text": "ran",
            "~/kit/notes": "x",
        }
    )
    user.path("~/kit/bin/tool").chmod(0o755)
    user.env["PATH"] += f":{user.path('~/kit/bin')}:{user.home}"
    user.write({"~/diary": "x"})

    assert user.succeeding("tool", "bash -lc tool", "cat ~/kit/notes", "cat ~/diary") == [
        "tool",
        "bash -lc tool",
    ]


def test_caches_last_for_one_project_and_never_reach_the_user_s_own(user):
    user.write({"~/.npm/own": "x", "~/.cache/ms-playwright/browser": "x", "../other/a": ""})
    # The link stands where the next run mounts a toolchain.
    user.inside("echo kept > ~/.npm/new; ln -s /oldroot$HOME/planted ~/.cache/tools")
    user.write({"~/.cache/tools/bin/x": "tool\n"})
    user.env["PATH"] += f":{user.path('~/.cache/tools/bin')}"

    assert user.inside("cat ~/.npm/* ~/.cache/tools/bin/x").output == "kept\ntool\n"
    assert user.inside("ls ~/.npm", "../other").output == ""
    assert user.names_in("~/.npm") == ["own"] and not user.path("~/planted").exists()


def test_stand_ins_last_while_any_run_needs_them_and_leave_no_litter(user):
    user.outside("git init -q; rm -r .git/hooks")
    before = listing(user.project)

    with user.sandbox() as box:
        process, feed, drain = user.start(
            box, "read go; mkdir -p .vscode .git/hooks; touch .vscode/a .git/hooks/a"
        )
        assert user.inside("true").code == 0
        assert user.outside("git status --short") == ""
        with feed, drain:
            feed.write("\n")
            assert drain.read().count("Read-only file system") == 2
        process.wait()

    assert listing(user.project) == before


def test_a_file_that_is_replaced_from_outside_is_covered_again(user):
    user.write({".env": "old"})
    user.outside("git init -q")

    with user.sandbox() as box:
        _, feed, drain = user.start(box, 'while read go; do test -w .git/config; echo "$?$(cat .env)"; done')
        user.outside("echo new > saved; mv saved .env; git config alias.s status")
        with feed, drain:
            eventually(lambda: feed.write("\n") and drain.readline() == "1\n")

    assert box.notes == [] and "alias" in user.path(".git/config").read_text()


def test_a_worktree_and_a_subfolder_can_commit_and_a_submodule_s_hooks_are_protected(user):
    user.write({"pkg/a": "1", "b": "1", "../lib/c": "1"})
    user.outside("git init -q; git add -A; git commit -qm lib", "../lib")
    user.outside("git init -q; git -c protocol.file.allow=always submodule -q add ../lib; git add -A")
    user.outside("git commit -qm first; git worktree add -q ../tree; echo KEY=1 > .env")
    commit, common = "git commit -q --allow-empty -m more", user.path(".git")
    writes = [f"echo >> {common}/{name}" for name in ("hooks/x", "config", "worktrees/tree/commondir")]
    writes += (f"echo >> {common}/modules/lib/{name}" for name in ("config", "hooks/x", "commondir"))

    assert user.succeeding(commit, *writes, "echo >> .git", "rm .git", folder="../tree") == [commit]
    assert user.succeeding(commit, *writes, "echo >> ../b", "grep KEY ../.env", folder="pkg") == [commit]
    assert user.succeeding(f"cd lib; {commit}", "echo >> lib/.git") == [f"cd lib; {commit}"]


def test_links_cannot_be_replaced_and_what_they_lead_to_is_covered(user):
    user.write({"scripts/hooks/pre-push": "", "scripts/check": "", "conf/values": "KEY=1", "dot/bashrc": ""})
    user.outside("git init -q; rm -r .git/hooks; ln -s ../scripts/hooks .git/hooks; ln -s conf/values .env")
    user.outside("ln -s ../check scripts/hooks/pre-commit; ln -s $PWD/dot/bashrc ~/.bashrc")
    commands = (
        "rm .git/hooks",
        "echo >> scripts/hooks/pre-push",
        "echo >> scripts/check",
        "grep KEY conf/values",
    )

    assert user.succeeding(*commands, "echo >> dot/bashrc", "touch scripts/new") == ["touch scripts/new"]


def test_what_an_earlier_run_planted_widens_nothing(user):
    user.write({"~/private/bin/notes": "x", ".env": "KEY=1", "../other/a": ""})
    user.outside("git init -q", "../other")
    user.outside("ln -s ~/private .venv; ln -s .env out; echo gitdir: ../other/.git > .git")
    user.env["PATH"] += f":{user.path('.venv/bin')}"

    assert user.succeeding("cat ~/private/bin/notes", "ls ../other/.git") == []
    with pytest.raises(StartupError, match="a link that an agent could have made"):
        user.sandbox(write=(user.path("out"),))


def test_a_secret_stays_hidden_when_the_search_is_blinded(user, monkeypatch):
    user.write({"a/b/.env": "KEY=1", "c/.env": "KEY=2"})
    monkeypatch.setattr(survey, "MAX_ENTRIES", 40)
    user.inside("touch $(seq 50); chmod 0 c")

    done = user.inside("chmod 700 c; cat a/b/.env c/.env")

    assert "KEY" not in done.output and "searched only the nearest" in done.notes[0]


def test_new_repositories_work_and_what_would_run_from_them_is_set_aside(user):
    script = """set -e; git init -q; git remote add origin https://git.test/app; git init -q plain
        git config core.fsmonitor 'touch ran'; echo 'touch ran' > .git/hooks/pre-commit
        git init -q node_modules/deep; git -C node_modules/deep commit -q --allow-empty -m a
        git add node_modules/deep 2>/dev/null; git -C node_modules/deep config core.fsmonitor 'touch ran'
        mkdir sub; echo x > sub/gateway.yaml; echo {} > opencode.json; chmod 555 sub; rm -f ran"""

    done = user.inside(script)

    assert done.code == 0, done.output
    aside = {
        str(path.relative_to(user.project).with_suffix("")) for path in user.project.rglob("*.from-sandbox")
    }
    assert aside == {
        ".git/config",
        ".git/hooks",
        "node_modules/deep/.git/config",
        "sub/gateway.yaml",
        "opencode.json",
    }
    assert len(done.notes) == len(aside)
    assert user.outside("git status >/dev/null; git remote; find . -name ran") == "origin\n"


def test_a_name_that_is_freed_from_outside_is_checked_afterwards(user):
    with user.sandbox() as box:
        process, feed, drain = user.start(box, "read go; echo x > .envrc")
        user.path(".envrc").rmdir()
        with feed, drain:
            feed.write("\n")
            assert process.wait() == 0

    assert user.names_in() == [".envrc.from-sandbox"]


@pytest.mark.parametrize("folder", ["~/", "/"])
def test_the_home_folder_and_the_root_are_no_projects(user, folder):
    user.write({"~/.ssh/id_rsa": "x", "~/diary": "x"})

    done = user.inside("test -w . || test -e ~/diary || test -e ~/.ssh || pwd", folder)

    assert done.output == f"{user.path(folder)}\n" and "is not a project" in done.notes[0]


def test_a_home_folder_within_the_project_stays_out_of_reach(user):
    user.env["HOME"] = str(user.path("a/home"))
    user.write({"a/home/diary": "x"})

    assert user.succeeding("touch a/new", "cat ~/diary", "mv a b", "mv a/home a/b") == ["touch a/new"]


def test_wishes_show_more_and_never_the_gateway_s_own_files(user):
    user.write(dict.fromkeys(("~/docs/a", "~/state/hooks/a", ".env", ".vscode/a", "conf/key"), "x"))
    at = user.path
    wishes = {
        "read": (at("~/docs"), at(".env"), at("conf/key")),
        "write": (at("~/state"), at(".vscode")),
        "private": (at("conf/key"), at("conf/missing")),
        "protect": (at("~/state/hooks"), at("~/state/settings.json")),
    }
    works = ["cat ~/docs/a", "grep x .env", "touch ~/state/b .vscode/b"]
    fails = (
        "touch ~/docs/b",
        "cat conf/key",
        "echo > conf/missing",
        "touch ~/state/hooks/b",
        "rmdir ~/state/settings.json",
        "echo > ~/state/settings.json",
    )

    assert user.succeeding(*works, *fails, **wishes) == works
    assert user.names_in("~/state") == ["b", "hooks"]


def test_a_layout_that_cannot_be_made_safe_is_refused(user, monkeypatch):
    with pytest.raises(StartupError, match="the working folder is in it"):
        user.sandbox(private=(user.project,))
    monkeypatch.setattr(plan, "MAX_COVERS", 10)
    user.write({f"{number}.key": "x" for number in range(11)})
    with pytest.raises(StartupError, match="more than 10 paths"):
        user.sandbox()
