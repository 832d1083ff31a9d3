import io


def saved(save, *arrays, **options):
    """Return the bytes that a function such as numpy.save writes."""
    file = io.BytesIO()
    save(file, *arrays, **options)
    return file.getvalue()
