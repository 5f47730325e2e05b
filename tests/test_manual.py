"""The manual's commands and Python examples run as written, on a demo flight that is cut short."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from cfotool.cli import COMMANDS, cli
from cfotool.report import pictures
from cfotool.simulation.lte import LteCell
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio
from cfotool.simulation.recording import write_scene
from cfotool.simulation.scene import Scene

ROOT = Path(__file__).resolve().parents[1]
PAGES = ("README.md", "docs/maps.md", "docs/python.md", "docs/commands.md")
STAND_INS = {"flight.ulg": "flight-track.csv"}

# A fenced block with its language, or an indented command with its continuation lines.
EXAMPLE = re.compile(r"^```(\w*)\n((?s:.*?))^```|^    (cfotool (?:.*\\\n)*.*)", re.MULTILINE)


def follow(page):
    """Run a page's examples in order, in the current folder. Returns how many there were."""
    names, count = {}, 0
    for language, code, command in EXAMPLE.findall((ROOT / page).read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif command:
            words = shlex.split(command.replace("\\\n", " "), comments=True)[1:]
            words = [STAND_INS.get(word, word) for word in words]
            words += ["-j", "1"] if words[0] in ("run", "detect", "estimate", "sic") else []
            result = CliRunner().invoke(cli, words, catch_exceptions=False)
            assert result.exit_code == 0, f"{page}: {command}\n{result.stderr}"
            assert "Nothing was found" not in result.stderr, f"{page}: {command}"
        count += language == "python" or bool(command)
    return count


@pytest.fixture(scope="module")
def after_the_guide(tmp_path_factory):
    """A clone's folder, once the guide has been followed in it."""
    folder = tmp_path_factory.mktemp("manual")
    for name in ("sample_data", "configs"):
        shutil.copytree(ROOT / name, folder / name)
    demo = folder / "sample_data/demo-flight.yaml"
    scene = yaml.safe_load(demo.read_text(encoding="utf-8"))
    scene["snapshots"] = {"length_s": "6 ms", "interval_s": "10 s"}
    scene["flight"]["waypoints_m"] = [
        [-100, 100, 60],
        [100, 100, 60],
        [100, -100, 60],
        [0, -100, 60],
    ]
    scene["nr"] = scene["nr"][:2]
    demo.write_text(yaml.safe_dump(scene))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(pictures, "write_pictures", lambda *given: None)  # slow, and has its own test
        assert follow("docs/guide.md") > 5
        add_readers_own_files()
        yield folder


def add_readers_own_files():
    """Stand-ins for the recordings that the pages leave to the reader."""
    wide = Radio(sample_rate_hz=30.72e6, center_frequency_hz=3619.2e6)
    narrow = Radio(sample_rate_hz=1.92e6, center_frequency_hz=806e6)
    for name, scene in {
        "uhd": Scene(duration_s=0.002, receiver=wide, nr=(NrCell(pci=1, beams=(0,)),)),
        "lte": Scene(duration_s=0.02, receiver=narrow, lte=(LteCell(pci=2, bandwidth_hz=1.4e6),)),
    }.items():
        write_scene(scene, Path(name), 1, lambda done, total: None)
    Path("uhd.sigmf-data").rename("uhd.dat")
    Path("uhd.sigmf-meta").unlink()
    Path("flights").mkdir()
    for suffix in ("data", "meta"):
        shutil.copy(f"flight.sigmf-{suffix}", "flights")


def test_the_guide_ends_with_a_report_and_exports(after_the_guide):
    for name in ("flight.html", "measurements.csv", "overview.kml", "cell-120.tif"):
        assert (after_the_guide / name).stat().st_size


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page_run(after_the_guide, page):
    assert follow(page)


def test_every_command_is_listed_and_every_link_leads_somewhere():
    listed = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert [name for name in COMMANDS if f"| `{name} " not in listed] == []
    broken = []
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        links = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
        for name, anchor in links:
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
