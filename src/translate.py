"""Translate the Cython modules to C: translate.py FOLDER DIRECTIVES SOURCE...

One process does them all, because Cython takes several times as long to start as to translate one.
"""

import shutil
import sys
from pathlib import Path

import Cython
from Cython.Compiler import Main, Options

PUBLIC = {"cython_api"}  # the rest are in sparsepath._core, whatever their folder


def module_name(source: Path) -> str:
    """Where it is installed."""
    return f"sparsepath.{'' if source.stem in PUBLIC else '_core.'}{source.stem}"


def stage(headers: list[Path], root: Path) -> None:
    """Copy the .pxd files into a package tree, where Cython finds them by their dotted names."""
    shutil.rmtree(root, ignore_errors=True)
    for header in headers:
        folder = root.joinpath(*module_name(header).split(".")).parent
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "__init__.py").touch()
        shutil.copy(header, folder)


def translate(source: Path, output: Path, directives: str, include: Path) -> None:
    """Write one module's C, or exit: Cython has printed why."""
    options = Options.CompilationOptions(
        Options.default_options,
        output_file=str(output),
        include_path=[str(include)],
        compiler_directives=Options.parse_directive_list(directives),
    )
    if Main.compile_single(str(source), options, module_name(source)).num_errors:
        output.unlink(missing_ok=True)
        sys.exit(1)


def main(folder: Path, directives: str, sources: list[Path]) -> None:
    """Leave alone any output that is up to date, so that it is not compiled again."""
    record, settings = folder / "cython-settings.txt", f"{Cython.__version__} {directives}"
    if not record.exists() or record.read_text() != settings:
        record.write_text(settings)
    headers = [source for source in sources if source.suffix == ".pxd"]
    stage(headers, folder / "headers")
    for source in (source for source in sources if source.suffix == ".pyx"):
        output = folder / f"{source.stem}.c"
        changed = max(file.stat().st_mtime_ns for file in (source, record, *headers))
        if not output.exists() or output.stat().st_mtime_ns <= changed:
            translate(source, output, directives, folder / "headers")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], [Path(name) for name in sys.argv[3:]])
