class Plane: ...


def supporting_plane() -> None:
    raise NotImplementedError
