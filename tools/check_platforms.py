"""Check other platforms from Debian on x86-64: that pip finds wheels, and with --arm that it runs.

--arm runs the README's first command with Debian's arm64 Python and the real aarch64 wheels under
qemu-user, as a Raspberry Pi 4 and as a Pi 5. It needs qemu-user-static and
`dpkg --add-architecture arm64; apt-get update`.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parent.parent
PLATFORMS = {
    "ARM Linux": (
        "linux",
        "aarch64",
        [f"manylinux{v}_aarch64" for v in ("2014", *(f"_2_{n}" for n in range(17, 37)))],
    ),
    "macOS arm64": ("darwin", "arm64", ["macosx_14_0_arm64"]),
    "Windows": ("win32", "AMD64", ["win_amd64"]),
}
KNOWN_GAPS = {("ARM Linux", "3.12")}  # pocketsphinx has no wheel, and is built from its source
ARM_PACKAGES = (
    "python3.11-minimal libpython3.11-minimal libpython3.11-stdlib libc6 libgcc-s1 libstdc++6"
    " zlib1g libexpat1 libffi8 libssl3 liblzma5 libbz2-1.0 libuuid1"
)
COMMAND = "-m", "fst_asr", "decode", "grammars/examples/lights.gram", "samples"


def pip_install(platform, python, *flags):
    """pip would judge the markers by this machine, so they are judged here."""
    system, machine, tags = PLATFORMS[platform]
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    there = {"sys_platform": system, "platform_machine": machine}
    needed = [
        f"{r.name}{r.specifier}"
        for r in map(Requirement, listed)
        if not r.marker or r.marker.evaluate(there)
    ]
    command = [sys.executable, "-m", "pip", "install", "-q", "--only-binary=:all:", "--no-compile"]
    command += [
        f"--python-version={python}",
        *(f"--platform={tag}" for tag in tags),
        *flags,
        *needed,
    ]
    return subprocess.run(command, capture_output=True, text=True)


def check_wheels(folder):
    for platform in PLATFORMS:
        for python in ("3.11", "3.12", "3.13"):
            done = pip_install(platform, python, "--dry-run", f"--target={folder}")
            errors = [line for line in done.stderr.splitlines() if line.startswith("ERROR")]
            print(
                f"{platform}, Python {python}: {errors[-1] if done.returncode else 'all wheels'}",
                flush=True,
            )
            yield not done.returncode or (platform, python) in KNOWN_GAPS


def check_arm(folder):
    root, packages = folder / "root", folder / "packages"
    if not root.exists():
        subprocess.run(
            ["apt-get", "download", "-qq", *(f"{p}:arm64" for p in ARM_PACKAGES.split())],
            cwd=folder,
            check=True,
        )
        for archive in folder.glob("*.deb"):
            subprocess.run(["dpkg-deb", "-x", archive, root], check=True)
    if (
        not packages.exists()
        and (done := pip_install("ARM Linux", "3.11", f"--target={packages}")).returncode
    ):
        sys.exit(done.stderr)
    print(f"its packages take {sum(f.stat().st_size for f in packages.rglob('*')) >> 20} MB")
    expected = subprocess.check_output([sys.executable, *COMMAND], cwd=ROOT, text=True)
    own = {"PYTHONHOME": root / "usr", "PYTHONPATH": packages, "FST_ASR_CACHE": folder / "cache"}
    for cpu in ("cortex-a72", "cortex-a76"):
        command = (
            shutil.which("qemu-aarch64-static"),
            "-L",
            root,
            "-cpu",
            cpu,
            root / "usr/bin/python3.11",
        )
        # An emulator shows the host's /proc/cpuinfo, from which Numba would take the features.
        features = {
            "NUMBA_CPU_NAME": cpu,
            "NUMBA_CPU_FEATURES": "+neon" + ",+dotprod" * (cpu == "cortex-a76"),
        }
        found = subprocess.check_output(
            [*command, *COMMAND], cwd=ROOT, text=True, env=os.environ | own | features
        )
        print(f"{cpu}: {'the same words' if found == expected else found}", flush=True)
        yield found == expected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arm", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep what is downloaded")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (folder := (given.keep or Path(scratch)).resolve()).mkdir(exist_ok=True)
        results = list((check_arm if given.arm else check_wheels)(folder))
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
