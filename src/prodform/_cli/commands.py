"""One function for each command. Each takes the options and the output, and returns the exit."""

from __future__ import annotations

import json
import os
import sys
import time
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TextIO

from prodform._cli.deadline import within_timeout
from prodform._cli.terminal import columns, progress, show, summary
from prodform._files import require_writable, unwritable, write_text
from prodform._host import api
from prodform._host.importing import quoting
from prodform._host.registry import Host, default_host
from prodform._result import Result
from prodform._sweep.grid import Grid
from prodform.errors import InputError


def _template(options: Namespace) -> api.Template:
    inputs = options.model, getattr(options, "properties", None), options.rates
    if [*inputs, getattr(options, "saved", None)].count("-") > 1:
        raise InputError("only one file can come from standard input")
    given = (getattr(options, name, None) for name in ("certificate", "report", "output"))
    outputs = [path for path in given if path is not None]
    for path in outputs:
        require_writable(path, *inputs)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise unwritable(outputs[-1], "it is named for two outputs, so choose another name")
    if getattr(options, "report", None):
        from prodform._report import require_extra

        require_extra()
    return api.Template.read(*inputs, options.format, ",".join(options.unbounded))


def _settings(options: Namespace) -> dict[str, Any]:
    """The keyword arguments of `solve` or `check`."""
    settings = {"max_states": options.max_states, "timeout": options.timeout}
    settings["solvers"] = ",".join(options.solver)
    if "require" in options:
        given = {name: getattr(options, name) for name in ("tolerance", "approximate")}
        settings["options"] = {name: value for name, value in given.items() if value}
        settings["require"] = options.require
    return settings


def _print_json(data: Any, out: TextIO) -> None:
    print(json.dumps(data, indent=2 if out.isatty() else None, allow_nan=False), file=out)


def _answer(options: Namespace, out: TextIO) -> Result:
    started = time.perf_counter()
    with within_timeout(options, out):
        template = _template(options)
        source = template.source
        with progress(f"reading {source.file}") as update:
            model = template.build(Grid.parse(options.const).only_point())
            imported = time.perf_counter()
            if update is not None:
                update("solving")
            with quoting(source, source.properties, source.rates):
                result = getattr(api, options.command)(model, progress=update, **_settings(options))
    timings = {"import": imported - started, "solve": time.perf_counter() - imported}
    if options.certificate and result.certificate is None:
        warning = f"there is no certificate, so {options.certificate} was not written"
        result = replace(result, warnings=[*result.warnings, warning])
    elif options.certificate:
        result.save_certificate(options.certificate)
    if options.report:
        result.save_report(options.report)
    if options.json:
        data = result.to_dict(marginals=getattr(options, "marginals", False))
        _print_json(data | {"timings": timings} if options.timings else data, out)
    else:
        show(summary(result, whole=options.all), out)
        if options.timings:
            show([(f"{name}: {seconds:.3f} s", "dim") for name, seconds in timings.items()], out)
    return result


def solve(options: Namespace, out: TextIO) -> int:
    _answer(options, out)
    return 0


def check(options: Namespace, out: TextIO) -> int:
    return {True: 0, False: 1, None: 4}[_answer(options, out).product_form]


def verify(options: Namespace, out: TextIO) -> int:
    with within_timeout(options, out):
        template = _template(options)
        with progress("checking the certificate"), quoting(template.source):
            point = Grid.parse(options.const).only_point()
            model = template.build(point, Host(installed="adapters"))
            result = api.verify(
                model, options.saved, max_states=options.max_states, timeout=options.timeout
            )
    if options.json:
        _print_json(result.to_dict(), out)
    else:
        show([("The certificate holds.", "bold green"), *summary(result, whole=options.all)], out)
    return 0


def convert(options: Namespace, out: TextIO) -> int:
    template = _template(options)
    model = template.build(Grid.parse(options.const).only_point())
    with quoting(template.source):
        text = api.convert(model, options.to)
    if options.output:
        write_text(options.output, text)
    if options.json:
        written = {"file": options.output} if options.output else {"text": text}
        _print_json({"format": 1, "to": options.to, **written, "warnings": model.warnings}, out)
    else:
        out.write("" if options.output else text)
        show([(f"warning: {warning}", "yellow") for warning in model.warnings], sys.stderr)
    return 0


def sweep(options: Namespace, out: TextIO) -> int:
    from prodform._sweep.point import Job
    from prodform._sweep.run import run_sweep

    job = Job(_template(options), _settings(options))
    # Rows that may reach the terminal are progress enough, and a status line would spoil them.
    quiet = not options.output and (out.isatty() or not out.seekable())
    with nullcontext() if quiet else progress("starting the sweep") as update:
        tally = run_sweep(
            job,
            Grid.parse(options.const),
            options.output or out,
            as_json=options.json,
            jobs=options.jobs,
            scheduler=options.scheduler,
            report=options.report,
            progress=update,
        )
    if tally.resumed:
        show([(f"{tally.resumed:,} rows were already in {options.output}", "dim")], sys.stderr)
    if tally.failed:
        warning = f"warning: {tally.failed:,} of {tally.points:,} points failed: see their `error`"
        show([(warning, "yellow")], sys.stderr)
    return 0


def plugins(options: Namespace, out: TextIO) -> int:
    host = default_host()
    kinds = {"adapters": host.adapters, "solvers": host.solvers}
    if options.json:
        listed = {kind: [plugin.to_dict() for plugin in own] for kind, own in kinds.items()}
        failures = [{"name": name, "reason": reason} for name, reason in host.failures]
        _print_json({"format": 1, **listed, "failures": failures}, out)
        return 0
    for kind, own in kinds.items():
        rows = [
            [p.name, f"{p.package} {p.version}", " ".join(p.extensions) or f"{p.order:g}"]
            for p in own
        ]
        header = [kind, "package", "extensions" if kind == "adapters" else "order"]
        show(
            [*columns(header, rows, numbers=False), ("", "")][: None if kind == "adapters" else -1],
            out,
        )
    show(
        [(f"warning: '{name}' failed to load: {why}", "yellow") for name, why in host.failures], out
    )
    return 0
