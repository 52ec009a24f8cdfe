"""The `cuda` back end: CuPy raw kernels. A batch stays on the device from upload to vectors."""

from thermopiv.backends.interface import Backend
from thermopiv.errors import BackendError, MissingBackendError

_INSTALL = (
    'In the thermopiv folder, run pip install ".[cuda13]", or ".[cuda12]" for a V100 or a driver '
    "older than 580."
)
_NO_DEVICE = 100  # cudaErrorNoDevice


def load() -> Backend:
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            raise MissingBackendError(f"The cuda back end needs CuPy. {_INSTALL}") from error
        raise BackendError(f"CuPy is installed but does not load: {error} {_INSTALL}") from error

    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            if runtime.driverGetVersion() == 0:
                raise MissingBackendError(
                    "The cuda back end found CuPy but no NVIDIA driver. Install the driver, or on "
                    "a cluster ask for a node with a GPU."
                ) from error
            raise BackendError(
                f"The NVIDIA driver does not work with this CuPy ({error}). {_INSTALL}"
            ) from error
        count = 0
    if count == 0:
        raise MissingBackendError(
            "The cuda back end found CuPy and a driver but no GPU. Check nvidia-smi and "
            "CUDA_VISIBLE_DEVICES."
        )

    from thermopiv.backends.cuda.backend import CudaBackend
    from thermopiv.backends.cuda.device import Device

    devices, left_out = [], []
    for number in range(count):
        try:
            devices.append(Device(number))
        except BackendError as error:
            left_out.append(f"GPU {number}: {error}.")
        except (RuntimeError, MemoryError) as error:
            left_out.append(
                f"GPU {number} does not start ({error}). See with nvidia-smi whether another "
                "program holds it or its memory."
            )
    if not devices:
        raise BackendError(" ".join(left_out))
    return CudaBackend(devices, left_out)
