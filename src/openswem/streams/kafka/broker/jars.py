"""Apache Kafka's jars, which Maven fetches once into the user's cache."""

import hashlib
import os
import re
import shutil
import subprocess
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock
from platformdirs import user_cache_path

from openswem.disk import put_in_place
from openswem.faults import CannotProceed

JAVA_NEEDED = 17
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_INSTALL = (
    "Install Java 17 or later and Maven: `apt install default-jre-headless maven` or "
    "`brew install openjdk maven`. Without --kafka, neither is needed."
)


def java() -> str | None:
    home = os.environ.get("JAVA_HOME")
    return shutil.which("java") or (shutil.which("java", path=Path(home) / "bin") if home else None)


def what_is_missing() -> str | None:
    """Why a local broker cannot start here, and what to install."""
    found = java()
    missing = [] if found else ["Java"]
    if not _folder().is_dir() and not shutil.which("mvn"):
        missing.append("Maven")
    if found:
        said = subprocess.run([found, "-version"], capture_output=True, text=True).stderr
        version = re.search(r'version "(\d+)', said)
        if not version or int(version[1]) < JAVA_NEEDED:
            missing.insert(0, f"Java {JAVA_NEEDED}")
    return f"a local Kafka broker needs {' and '.join(missing)}. {_INSTALL}" if missing else None


def class_path() -> str:
    if problem := what_is_missing():
        raise CannotProceed(problem)
    folder = _folder()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not folder.is_dir():
            _fetch(folder)
    return str(folder / "*")


def _pom() -> bytes:
    return files(__package__).joinpath("pom.xml").read_bytes()


def _folder() -> Path:
    cache = Path(os.environ.get("SWEM_CACHE") or user_cache_path("openswem")).resolve()
    return cache / f"kafka-{hashlib.sha256(_pom()).hexdigest()[:12]}"


def _fetch(folder: Path) -> None:
    with TemporaryDirectory(dir=folder.parent) as scratch:
        (Path(scratch) / "pom.xml").write_bytes(_pom())
        command = [shutil.which("mvn") or "mvn", "--batch-mode", "--quiet", "--strict-checksums"]
        command += [_COPY_JARS, "-DoutputDirectory=jars", "-DincludeScope=runtime"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if done.returncode:
            said = "\n".join((done.stdout + done.stderr).strip().splitlines()[:5])
            raise CannotProceed(f"Maven could not fetch Apache Kafka:\n{said}")
        put_in_place(Path(scratch) / "jars", folder)
