"""The README and the tutorial do what they say, and the manual is current."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from mse.cli.main import main
from scripts import scenario_reference, validate
from tests.importers import foreign_files

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"(?:<!-- (file|append): (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
FEW = "4"  # replicates, in place of those that the pages ask for


def follow(page):
    """Save each block that is marked as a file, and run the other Python blocks and every `mse` command."""
    done = []
    for action, name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        text = re.sub(r"(replicates ?=? ?)\d+", rf"\g<1>{FEW}", text)
        if action:
            with open(name, "w" if action == "file" else "a", encoding="utf-8") as file:
                file.write("\n" + text)
        elif language == "python":
            exec(text, {})
            done.append("python")
        for line in text.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            if program == "mse":
                flags = {"--replicates": FEW, "--jobs": "1"} if arguments[0] in ("run", "tune") else {}
                lean = [part for flag, value in flags.items() if flag not in arguments for part in (flag, value)]
                with pytest.raises(SystemExit) as stop:
                    main([*arguments, *lean])
                assert stop.value.code == 0, line
                done.append(arguments[0])
            elif program == "make":
                subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    return done


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_readme_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {"init", "run", "table", "report", "python"} <= set(follow(ROOT / "README.md"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_tutorial_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_lowestoft_files").mkdir()
    for name, text in foreign_files.lowestoft().items():
        (tmp_path / "my_lowestoft_files" / name).write_text(text)
    assert {"check", "run", "table", "report", "tune", "import", "fit"} <= set(follow(ROOT / "docs" / "tutorial.md"))
    assert "cautious" in capsys.readouterr().out and all((tmp_path / name).exists() for name in ("cod.html", "ssb.png"))


@pytest.mark.validate
def test_the_tutorials_table_is_what_it_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks = BLOCK.findall((ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"))
    Path("cod.toml").write_text("\n".join([text for _, name, _, text in blocks if name == "cod.toml"][:2]))
    for arguments in (["run", "cod.toml", "-o", "cod.nc"], ["table", "cod.nc"]):
        with pytest.raises(SystemExit):
            main(arguments)
    assert next(text for _, _, language, text in blocks if language == "text") in capsys.readouterr().out


@pytest.mark.validate
def test_the_ices_page_runs(tmp_path, monkeypatch, reference):
    shutil.copytree(reference("sam/nscod"), tmp_path / "my_lowestoft_files")
    monkeypatch.chdir(tmp_path)
    assert {"import", "fit", "check", "refpoints", "run", "table"} <= set(follow(ROOT / "docs" / "ices.md"))


def test_the_scenario_reference_is_current():
    assert scenario_reference.PAGE.read_text(encoding="utf-8") == scenario_reference.page(), "run `make docs`"


def test_the_summary_of_validation_is_that_of_its_pages():
    assert (ROOT / "docs" / "validation.md").read_text(encoding="utf-8") == validate.summary()


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("scenarios/*/README.md")]
    for page in pages:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w\- ]", "", h).lower().replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )
    assert all(f"docs/{page.name}" in pages[0].read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
