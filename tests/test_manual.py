"""The README's commands and requests, the examples and the manual's links, as a reader has them."""

import doctest
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.live import Network
from tests.support import ROOT, blocks, call_tbma, need, needs_shell

USUAL_SERVER = "http://127.0.0.1:8000"


@pytest.fixture
def shell(url, tmp_path):
    """Run a script in an activated environment, beside a copy of the examples."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(script):
        command = ["sh", "-ec", script.replace(USUAL_SERVER, url)]
        environment = os.environ | {"PATH": path, "no_proxy": "*"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="module")
def composed(url):
    """What `docker-compose up` leaves after one round, from the defaults in its file."""
    text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", (ROOT / "docker-compose.yml").read_text("utf-8"))
    services = yaml.safe_load(text)["services"]
    for name, more in (("network", ""), ("device", " --count 10 --rounds 1")):
        given = {key: str(value or "") for key, value in services[name]["environment"].items()}
        call_tbma(*(services[name]["command"] + more).split(), env=given | {"TBMA_SERVER": url})


@pytest.mark.usefixtures("composed")
@pytest.mark.parametrize("page", ["README.md", "docs/rest.md"])
@needs_shell
def test_a_pages_requests_get_its_answers(shell, page):
    (block,) = blocks(page, "console")
    need(shutil.which("curl"), "curl")
    lines = block.splitlines()
    script = "\n".join(f"{line[2:]}; echo" for line in lines if line.startswith("$ "))
    assert shell(script).split() == [line for line in lines if not line.startswith("$ ")]


@pytest.mark.slow
@needs_shell
def test_the_readmes_commands(shell, tmp_path):
    script = next(block for block in blocks("README.md", "sh") if "tbma replay" in block)
    shell(script)
    shell(
        "tbma sweep examples/rooms.csv --detector sic,map --snr-db 6:12:3 --precision 0.2 --out out"
    )
    shell("tbma plan --devices 50 --low -10 --high 40 --accuracy 0.02")
    shell("tbma reproduce --max-trials 1000 --live-rounds 20 --out out/paper")
    made = {path.name for path in (tmp_path / "out").rglob("*.png")}
    assert made == {"rooms.png", "sweep.png", "figure1.png", "figure2.png"}


@needs_shell
def test_the_shell_device(shell):
    need(shutil.which("curl"), "curl")
    rounds = map(json.loads, shell(f"examples/device.sh {USUAL_SERVER}").splitlines())
    assert [closed["truth"]["results"]["mean"] for closed in rounds] == [21.5, 22.5, 24.5]


@pytest.mark.slow
@needs_shell
def test_the_python_sensor(shell, url):
    assert shell(f"python examples/sensor.py {USUAL_SERVER}").count("'mean'") == 3
    with Network(url, "load") as net:
        assert net.closed(2)["transmitters"] == 1


@pytest.mark.slow
@needs_shell
def test_the_python_page(shell, url, tmp_path):
    with Network(url, "page", devices=1, low=0, high=40):
        code = "\n".join(blocks("docs/python.md", "python")).replace('"demo"', '"page"')
    (tmp_path / "page.py").write_text(code.replace(USUAL_SERVER, url))
    means, rates, *rounds = shell("python page.py").splitlines()
    measured, exact = map(float, re.findall(r"\d\.\d+", rates))
    assert blocks("docs/python.md", "text") == [f"{means}\n{rates}\n"]
    assert len(rounds) == 3
    assert measured == pytest.approx(exact, rel=0.2)


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys, unplugged):
    """Run a page's Python as one script, and return what it prints."""

    def run(page, *more):
        (tmp_path / "page.py").write_text("\n".join([*blocks(page, "python"), *more]), "utf-8")
        monkeypatch.chdir(tmp_path)
        runpy.run_path("page.py", run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.slow
def test_the_page_on_own_code(printed, tmp_path):
    (shown,) = blocks("docs/own-code.md", "text")
    columns = "100 round transmitters correct mean mean_true iqr iqr_true\n"
    assert printed("docs/own-code.md", "print(len(rows), *rows[0])") == shown + columns
    assert (tmp_path / "mine.svg").exists()


@pytest.mark.slow
def test_the_readmes_test_passes_as_printed(tmp_path):
    (tmp_path / "test_house.py").write_text(blocks("README.md", "python")[0], "utf-8")
    command = [sys.executable, "-m", "pytest", "-pno:schemathesis", "test_house.py"]
    environment = os.environ | {"no_proxy": "*"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "figure"),
    [
        ("README.md", "compare.png"),
        ("docs/tutorial.md", "first-curve.png"),
        ("docs/schemes.md", "channel-uses.png"),
    ],
)
def test_a_page_prints_and_draws_what_it_shows(printed, tmp_path, monkeypatch, page, figure):
    monkeypatch.setenv("no_proxy", "*")
    assert printed(page) == "".join(blocks(page, "text"))
    assert (tmp_path / figure).exists()


def test_the_page_on_power_control(printed):
    assert [printed("docs/power-control.md")] == blocks("docs/power-control.md", "text")


def test_each_formula_is_where_the_architecture_says():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| .* \| (.*) \| `(.*\.py)` \|$", page, re.MULTILINE)
    assert len(rows) >= 5
    for functions, file in rows:
        source = (ROOT / ("lab/tbma_lab" if "sweep" in file else "common/tbma") / file).read_text(
            "utf-8"
        )
        for name in re.findall(r"(\w+)`", functions):
            assert f"def {name}(" in source


def test_the_models_example():
    page = str(ROOT / "docs/model.md")
    assert doctest.testfile(page, module_relative=False, encoding="utf-8") == (0, 2)


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in slugs, f"{target}#{anchor}"
