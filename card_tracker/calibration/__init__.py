"""Finding a camera's intrinsics: from a printed board, or roughly from the cards that it tracks."""
