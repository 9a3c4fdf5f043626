"""The files and R objects that permpipe knows but does not read, and what to export instead."""

import re
from collections.abc import Collection

from permpipe.errors import InputError, listing

_TABLE = "Save the table as CSV, TSV, xlsx or Parquet."
_AS_MATRIX = "and name that table under `matrix`."
_ARRAYS = (
    "Read and normalise the scans of all arrays with limma's read.maimages(), save the matrix of "
    "log values with saveRDS(), and name that under `matrix`. GEO's series matrix has such values."
)
_READS = f"Count each gene's reads, as with Salmon, STAR or featureCounts, {_AS_MATRIX}"
_SPECTRA = f"Quantify the runs, as with MaxQuant, FragPipe, DIA-NN or MZmine, {_AS_MATRIX}"
_GENOTYPES = f"Export the dosages, as with PLINK's `--export A`, {_AS_MATRIX}"
_CELLS = f"Sum the counts of each sample's cells, {_AS_MATRIX}"
_BIOM = f"Export it with `biom convert --to-tsv`, {_AS_MATRIX}"
_UNPACK = "Unpack it and name what it holds."
_FROM_PYTHON = "Load it in Python and save the table as Parquet or CSV."
_XML = rb"\s*<.*<"

# A pattern for the first bytes, what such a file is, and the way out. The first match counts.
# These first ones are text that would pass for a table of subjects, and that a config or an
# annotation may rightly be.
_LIKE_TABLES = (
    (rb'"?ATF"?\s.*Type=GenePix (Results|Export)', "a GenePix scan of one array", _ARRAYS),
    (rb"TYPE\t[^\r\n]*[\r\n]+FEPARAMS\t", "an Agilent scan of one array", _ARRAYS),
    (rb"Begin Header\s.*Begin Raw Data", "an ImaGene scan of one array", _ARRAYS),
    (rb"##fileformat=VCF", "a VCF file of variants", _GENOTYPES),
    (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "JSON", _TABLE),
)
_SIGNATURES = (
    (
        rb"IDAT[\x01-\x04]\0\0\0",
        "an Illumina IDAT file, the raw scan of one array",
        f"Export the signals or beta values with GenomeStudio, minfi or limma, {_AS_MATRIX}",
    ),
    (rb"BAM\x01|CRAM[\x01-\x04]|@(HD\tVN|SQ\tSN):", "a BAM, CRAM or SAM file of reads", _READS),
    (rb"@[^\n]*\n[ACGTUN.]{10,}\r?(\n\+|\Z)", "a FASTQ file of reads", _READS),
    (rb">[^\n]*\n[A-Za-z*-]{20,}\r?(\n|\Z)", "a FASTA file of sequences", _READS),
    (rb"NCBI\.sra", "an SRA archive of reads", _READS),
    (rb"\x26\xfc\x8f\x88", "a bigWig track", _READS),
    (rb"BCF\x02", "a BCF file of variants", _GENOTYPES),
    (rb"\x6c\x1b\x01", "a PLINK file of genotypes", _GENOTYPES),
    (rb"\x01\xa1F\0i\0n\0n\0", "a Thermo raw file of spectra", _SPECTRA),
    (_XML + rb"(indexed)?mzX?ML", "an mzML or mzXML file of spectra", _SPECTRA),
    (_XML + rb"MzIdentML", "an mzIdentML file of identifications", _SPECTRA),
    (rb"(.*\n)?BEGIN IONS\r?\n", "an MGF file of spectra", _SPECTRA),
    (
        rb"FCS[1-4]\.\d {4}",
        "an FCS file, one sample's events in a cytometer",
        "Gate the events, and export a table with a row for each sample.",
    ),
    (rb"\s*\{.*Biological Observation Matrix", "a BIOM table", _BIOM),
    (_XML + rb"MINiML", "GEO's MINiML", "Download the series matrix instead."),
    (_XML + rb"GraphPadPrismFile", "a GraphPad Prism project", _TABLE),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "Save the table with writetable()."),
    (rb"\x93NUMPY", "a NumPy array", _FROM_PYTHON),
    (rb"\x80(\x02c|\x03c|[\x04\x05]\x95)", "a Python pickle", _FROM_PYTHON),
    (rb"ARROW1\0|FEA1\0", "a Feather file", _FROM_PYTHON),
    (rb"\x0b\x0e\x0a\x0c", "a file of the R package qs", "Save it with saveRDS()."),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", _TABLE),
    (rb"SQLite format 3\0|.{4}Standard (Jet|ACE) DB", "an SQLite or Access database", _TABLE),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", _TABLE),
    (rb".{40}ASCII SPSS PORT FILE", "an SPSS portable file", "Save it as .sav."),
    (rb"\xd0\xcf\x11\xe0.{508}\xec\xa5", "a Word document", _TABLE),
    (rb"%PDF-", "a PDF document", _TABLE),
    (rb"\{\\rtf", "rich text", _TABLE),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|.{128}DICM\x02\0", "an image", _TABLE),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", _UNPACK),
    (rb"\s*<\?xml", "XML", _TABLE),
)
# By a pattern for a path inside a zip archive or an HDF5 file.
_CONTAINERS = (
    (r"word/document\.xml", "a Word document", _TABLE),
    (r"ppt/presentation\.xml", "a PowerPoint presentation", _TABLE),
    (r"Index/Document\.iwa", "a file of Apple's Numbers or Pages", _TABLE),
    (r".*\.npy", "an archive of NumPy arrays", _FROM_PYTHON),
    (r"[^/]+/provenance/VERSION", "a QIIME 2 artifact", "Run `qiime tools export` on it."),
    (r"observation/ids", "a BIOM table", _BIOM),
    (r"row_attrs", "a loom file", "Convert it to .h5ad with anndata."),
    (r"[^/]+/barcodes", "a 10x Genomics matrix of cells", _CELLS),
    (r"cell\.names", "an h5Seurat file", _CELLS),
    (r"mod/[^/]+/obs", "a MuData file", "Save one modality as .h5ad."),
    (r"aux/kallisto_version", "kallisto's HDF5 file", "Name the folder of abundance.tsv files."),
)
# By class: what to save in R. Some have a matrix in the usual slot, but of raw probes.
R_CLASSES = {
    name: wanted
    for names, wanted in (
        ("Seurat seurat", "the counts of each sample, from AggregateExpression(),"),
        ("MultiAssayExperiment", "one experiment, from getWithColData(),"),
        ("AffyBatch ExpressionFeatureSet GeneFeatureSet ExonFeatureSet", "the result of rma()"),
        ("RGChannelSet RGChannelSetExtended MethylSet GenomicMethylSet", "the result of getBeta()"),
        ("MAList RGList", "the matrix `M` of the normalised arrays"),
        ("flowSet flowFrame", "a table with a row for each sample"),
        ("DFrame DataFrame", "the result of as.data.frame()"),
        ("dgTMatrix dgRMatrix dgeMatrix DelayedMatrix HDF5Matrix", "the result of as.matrix()"),
        ("DESeqResults TopTags DGEExact MArrayLM", "the samples' values, not the results,"),
    )
    for name in names.split()
}


class ForeignFile(InputError):
    """Sound, but of a kind that is not read."""


def _foreign(name: str, kind: str, fix: str) -> ForeignFile:
    return ForeignFile(f"{name} is {kind}, which permpipe does not read. {fix}")


def refuse_by_signature(name: str, start: bytes, *, tables: bool = False) -> None:
    text = start.replace(b"\0", b"") if start.startswith((b"\xff\xfe", b"\xfe\xff")) else start
    text = re.sub(rb"\A(\xef\xbb\xbf|\xff\xfe|\xfe\xff)", b"", text)
    for pattern, kind, fix in _LIKE_TABLES if tables else _SIGNATURES:
        if re.match(pattern, text, re.DOTALL):
            raise _foreign(name, kind, fix)


def refuse_by_contents(name: str, paths: Collection[str]) -> None:
    for pattern, kind, fix in _CONTAINERS:
        if any(re.fullmatch(pattern, x) for x in paths):
            raise _foreign(name, kind, fix)


def unread_r_objects(name: str, classes: Collection[str]) -> InputError:
    """`classes` are those of the objects in the file, or their types if they have none."""
    known = next((x for x in classes if x in R_CLASSES), None)
    found = f"R objects of class {listing(classes, 6)}, but " if classes else ""
    wanted = R_CLASSES[known] if known else "the table or matrix alone"
    return ForeignFile(
        f"{name} holds {found}no data frame, numeric matrix or expression set that permpipe "
        f"reads. In R, save {wanted} with saveRDS()."
    )


def unparsed_r_file(name: str, content: bytes) -> InputError:
    """For a sound file with parts that the library lacks. Its classes still stand in its bytes."""
    ways = {x: R_CLASSES[x] for x in ("Seurat", "MultiAssayExperiment")}
    ways["phyloseq"] = "it without its `refseq`"
    known = next((x for x in ways if len(x).to_bytes(4) + x.encode() in content), None)
    what = f"a {known} object" if known else "an R object"
    return ForeignFile(
        f"{name} holds {what} with parts that permpipe does not read, such as raw bytes or "
        f"compiled code. In R, save {ways.get(known or '', 'the table or matrix alone')} with "
        "saveRDS()."
    )
