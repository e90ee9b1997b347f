import pytest

from mse.importers import convert


@pytest.fixture
def write(tmp_path):
    def folder(files, encoding="utf-8", newline="\n"):
        made = tmp_path / f"source{len(list(tmp_path.iterdir()))}" / "stock"
        made.mkdir(parents=True)
        for name, text in files.items():
            if text is not None:
                (made / name).write_text(text, encoding=encoding, newline=newline)
        return made

    return folder


@pytest.fixture
def imported(write):
    def folder(files):
        source = write(files)
        convert.save(convert.convert(source).files(), source.parent / "out")
        return source.parent / "out"

    return folder
