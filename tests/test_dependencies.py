"""What works on a machine that allows few packages, tried in fresh processes."""

import subprocess
import sys
import textwrap

# Everything outside the standard library is hidden, except four packages and what they require.
ONLY_FOUR_PACKAGES = """
import re, sys
from importlib import metadata

def normal(name):
    return re.split(r"[^\\w.-]", name)[0].lower().replace("_", "-")

allowed, waiting = set(), ["numpy", "scipy", "pandas", "matplotlib"]
while waiting:
    name = normal(waiting.pop())
    if name not in allowed:
        allowed.add(name)
        try:
            waiting += [need for need in metadata.requires(name) or () if "extra ==" not in need]
        except metadata.PackageNotFoundError:
            pass
for module, packages in metadata.packages_distributions().items():
    is_allowed = module == "darkfigure" or allowed & set(map(normal, packages))
    if not is_allowed and module not in sys.modules:
        sys.modules[module] = None
"""


def python(*parts, cwd=None):
    script = "\n".join(map(textwrap.dedent, parts))
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=cwd, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_estimating_and_plotting_need_only_four_packages(tmp_path):
    (tmp_path / "lists.csv").write_text(
        "A,B,C,count\n1,0,0,50\n0,1,0,40\n0,0,1,30\n1,1,0,9\n1,0,1,7\n0,1,1,*\n1,1,1,*\n"
    )
    script = """
        from darkfigure import MissingExtraError, mse
        assert all(sys.modules[name] is None for name in ("jax", "typer", "numba", "xarray"))
        table = mse.read_table("lists.csv", censored=(1, 4))
        for method in ("mle", "nbe", "npe", "exact", "auto"):
            result = mse.estimate(table, method)
            result.plot().savefig("posterior.png")
            print(result.summary().loc["total", "estimate"] > 138)
        mse.predictive_check(table, result).plot().savefig("fit.png")
        for call in (
            result.to_datatree,
            lambda: mse.estimate(table, "nuts"),
            lambda: mse.train_network("network.npz", lists=3),
        ):
            try:
                call()
            except MissingExtraError as error:
                print(str(error).split("Run: ")[1])
    """
    lines = python(ONLY_FOUR_PACKAGES, script, cwd=tmp_path).splitlines()
    installs = [f'pip install "darkfigure[{extra}]"' for extra in ("formats", "baselines", "train")]
    assert lines == ["True"] * 5 + installs
    assert (tmp_path / "fit.png").stat().st_size > 10_000


def test_the_main_job_imports_nothing_heavy():
    script = """
        import sys
        from darkfigure.cli import main
        try:
            main(["estimate", "uk"])
        except SystemExit:
            heavy = "jax numba jinja2 pandas matplotlib rich scipy.stats scipy.optimize".split()
            print([name for name in heavy if name in sys.modules])
    """
    assert python(script).endswith("\n[]\n")


def test_the_report_waits_for_neither_an_optimiser_nor_a_compiler(tmp_path):
    script = f"""
        import sys
        from darkfigure.cli import main
        try:
            main(["report", "uk", "-o", {str(tmp_path / "report.html")!r}])
        except SystemExit:
            heavy = "jax numba pandas matplotlib.pyplot scipy.stats scipy.optimize".split()
            print([name for name in heavy if name in sys.modules])
    """
    assert python(script).endswith("report.html.\n[]\n")


def test_the_default_prevalence_needs_only_four_packages():
    script = """
        from darkfigure import selection
        result = selection.prevalence("munich", specificity="399/401", by="sex", draws=200)
        print(result.method, result.checks["passed"])
    """
    assert python(ONLY_FOUR_PACKAGES, script).split() == ["exact", "True"]
