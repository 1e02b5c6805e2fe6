"""Writes a table of readings in the forms that people's files have."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd

STAMPS = {
    "iso": lambda t: t.isoformat(),
    "space": lambda t: f"{t:%Y-%m-%d %H:%M}",
    "slashes": lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
    "day first": lambda t: f"{t:%d.%m.%Y %H:%M}",
    "short year": lambda t: f"{t:%d/%m/%y %H:%M}",
    "month first": lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}",
    "month name": lambda t: f"{t:%d-%b-%Y %H:%M}",
    "long month": lambda t: f"{t:%B %d, %Y %H:%M}",
    "digits": lambda t: f"{t:%Y%m%d%H%M}",
    "spreadsheet": lambda t: repr((t - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")),
    "24:00": lambda t: (
        f"{t - pd.Timedelta('1D'):%Y-%m-%d} 24:00" if t == t.normalize() else f"{t:%Y-%m-%d %H:%M}"
    ),
    "range": lambda t: f"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta('15min'):%d.%m.%Y %H:%M}",
    "clock range": lambda t: f"{t:%Y-%m-%d %H:%M}-{t + pd.Timedelta('15min'):%H:%M}",
    "jitter": lambda t: (t + pd.Timedelta(seconds=t.minute % 7 - 3)).isoformat(),
}

FORMS = {
    "layout": ["wide", "long", "nixtla"],
    "stamp": list(STAMPS),
    "split": [False, True],
    "delimiter": [",", ";", "\t"],
    "decimal": [".", ","],
    "thousands": [False, True],
    "missing": ["", "n/e", "N/A", "-", "#N/A"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"],
    "newline": ["\n", "\r\n", "\r"],
    "title": [False, True],
    "units": [False, True],
    "blanks": [False, True],
    "footer": [False, True],
    "sloppy": [False, True],
    "shuffled": [False, True],
    "repeated": [False, True],
    "container": ["csv", "gzip", "zip", "xlsx"],
}


def clean(seed=0, names=("01", "1", "NA", "Høvsøre")):
    """Quarter-hours over a midnight, in MW, with gaps and values past a thousand."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-01-12 20:00", periods=30, freq="15min")
    power = pd.DataFrame(rng.uniform(0, 1500, (30, len(names))).round(2), times, list(names))
    power.iloc[1:-1] = power.iloc[1:-1].mask(rng.random((28, len(names))) < 0.1)
    return power


def write(folder, power, **chosen):
    form = {name: options[0] for name, options in FORMS.items()} | chosen
    excel = form["container"] == "xlsx"

    def number(value):
        if np.isnan(value):
            return form["missing"]
        text = f"{value:,.2f}" if form["thousands"] else f"{value:.2f}"
        swapped = text.translate(str.maketrans(".,", ",."))
        return value if excel else swapped if form["decimal"] == "," else text

    def stamp(time):
        if form["split"]:
            return [f"{time:%d/%m/%Y}", f"{time:%H:%M}"]
        return [time if excel and form["stamp"] == "iso" else STAMPS[form["stamp"]](time)]

    header = ["Date", "Time"] if form["split"] else ["ds" if form["layout"] == "nixtla" else "time"]
    units = [""] * len(header)
    if form["layout"] == "wide":
        header, units = header + list(power), units + ["MW"] * power.shape[1]
        rows = [stamp(t) + [number(v) for v in row] for t, row in power.iterrows()]
    else:
        site, value = ("unique_id", "y") if form["layout"] == "nixtla" else ("site", "power")
        header, units = [site, *header, value], ["", *units, "MW"]
        rows = [[s, *stamp(t), number(v)] for s in power for t, v in power[s].items()]
    rows += rows[3:6] * form["repeated"]
    if form["shuffled"]:
        rows = [rows[i] for i in np.random.default_rng(0).permutation(len(rows))]
    if form["sloppy"]:
        header = [f" {name.upper()} " for name in header]
    if form["blanks"]:
        rows = [*rows[:4], [], *rows[4:9], [""] * len(header), *rows[9:], []]
    above = [["Wind export, January"], ["Created", "2024-02-01 09:00"], []] * form["title"]
    below = [[], ["Source: the control room"]] * form["footer"]
    rows = [*above, header, *[units] * form["units"], *rows, *below]

    path = folder / f"power.{form['container']}"
    if excel:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    delimiter = form["delimiter"]
    lines = [delimiter.join(f'"{c}"' if delimiter in c else c for c in row) for row in rows]
    data = (form["newline"].join(lines) + form["newline"]).encode(form["encoding"])
    if form["container"] == "zip":
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            archive.writestr("README.txt", "not a table")
            archive.writestr("export/power.csv", data)
        data = packed.getvalue()
    path.write_bytes(gzip.compress(data) if form["container"] == "gzip" else data)
    return path


def write_sites(folder, names, capacity=1600):
    path = folder / "sites.csv"
    path.write_text("site,capacity\n" + "".join(f"{name},{capacity}\n" for name in names), "utf-8")
    return path
