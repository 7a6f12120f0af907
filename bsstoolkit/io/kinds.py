"""Which reader a file needs: by its extension, or where that is unknown by its first bytes."""

import re
from pathlib import Path

from bsstoolkit.errors import InputError
from bsstoolkit.io.checks import beside, check_file, first_bytes

SUFFIXES = {
    "audio": ".wav .wave .bwf .rf64 .w64 .flac .ogg .oga .opus .mp3 .mp2 .aif .aiff .aifc .caf .au "
    ".snd .sph .nist .voc .sf .ircam .paf .pvf .svx .8svx .iff .avr .htk .sds .sd2 .mpc .wve .xi "
    ".m4a .m4b .mp4 .m4v .mov .qta .3gp .webm .weba .mkv .mka .aac .amr .ac3 .wv .wma .wmv .avi "
    ".flv .mts .m2ts .ts .mpg .ogv",
    "table": ".csv .tsv .tab .txt .dat .asc",
    "workbook": ".xlsx .xlsm .xlsb .xls .ods",
    "array": ".npy .npz .mat",
    "xdf": ".xdf",
    "eeg": ".edf .bdf .gdf .fif .fif.gz .set .fdt .vhdr .ahdr .vmrk .amrk .eeg .cnt .mff .ds .egi "
    ".raw .sqd .con .bin .data .nxe .nedf .snirf .hdr .lay .cdt .dap .rs3 .cef .dpa .dpo .mefd "
    ".ns1 .ns2 .ns3 .ns4 .ns5 .ns6",
}
FOLDER_FORMATS = (".ds", ".mff", ".mefd")
EDF_SIGNATURE = re.compile(rb"(0       |\xffBIOSEMI).{160}\d\d\D\d\d\D.{4}\D\d\d\D\d{3,} ", re.S)
SIGNATURES = {
    "audio": re.compile(
        rb"(RIFF|RF64)....WAVE|FORM....AIF|fLaC|OggS|ID3|....ftyp|\x1aE\xdf\xa3", re.S
    ),
    "eeg": EDF_SIGNATURE,
}
# BCI2000, BOXY and EyeLink files have the extensions of tables, but begin in ways of their own.
EEG_AS_TEXT = (b"BCI2000V=", b"HeaderLen=", b"BOXY", b"** CONVERTED FROM")
SIGNATURE_BYTES = 4096  # from the start of a file, by which its kind is recognised


def find_kind(path: Path) -> str:
    """A key of `SUFFIXES`."""
    name = path.name.lower()
    if path.is_dir() and name.endswith(FOLDER_FORMATS):
        return "eeg"
    check_file(path)
    start = first_bytes(path, SIGNATURE_BYTES)
    for kind, suffixes in SUFFIXES.items():
        if name.endswith(tuple(suffixes.split())):
            curry = name.endswith(".dat") and beside(path, f"{path.stem}.dap")
            return "eeg" if kind == "table" and (curry or start.startswith(EEG_AS_TEXT)) else kind
    for kind, signature in SIGNATURES.items():
        if signature.match(start):
            return kind
    if len(re.findall(rb"[-+.,;\s\d]", start)) > 0.75 * len(start):
        return "table"
    fault = f"the unknown extension {path.suffix!r}" if path.suffix else "no extension"
    raise InputError(
        f"{path} has {fault}, and its contents are of no known kind. Convert it to audio (.wav, "
        ".flac), EEG (.edf, .fif, .set), an array (.npy, .mat) or a table (.csv)."
    )
