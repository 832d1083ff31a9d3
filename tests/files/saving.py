import io

import numpy as np
import safetensors.numpy
import scipy.io


def saved(save, *arrays, **options):
    """Return the bytes that a function such as numpy.save writes."""
    file = io.BytesIO()
    save(file, *arrays, **options)
    return file.getvalue()


SAVERS = {
    "m.npz": lambda arrays: saved(np.savez, **arrays),
    "m.safetensors": safetensors.numpy.save,
    "m.mat": lambda arrays: saved(scipy.io.savemat, arrays),
    "compressed.mat": lambda arrays: saved(scipy.io.savemat, arrays, do_compression=True),
    "version4.mat": lambda arrays: saved(scipy.io.savemat, arrays, format="4"),
}
