"""The settings of a strain job."""

from pathlib import Path
from typing import Annotated

from thermopiv.extensometry.settings import StrainSettings
from thermopiv.jobs.settings import Backend, Inputs, InvertMask, ReferenceFrame, StoredJob
from thermopiv.settings.forms import File


class Settings(StoredJob, StrainSettings):
    """INPUT is a folder, a glob, image files or a zarr stack. Its first frame is the unstrained
    state, unless another is named.
    """

    inputs: Inputs
    mask: Annotated[
        Path | None, File("Image that is non-zero where the first frame shows no specimen.")
    ] = None
    invert_mask: InvertMask = False
    reference_frame: ReferenceFrame = None
    backend: Backend = "auto"
