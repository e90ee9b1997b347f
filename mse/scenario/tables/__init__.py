"""The one reader of users' tables: bytes to text (`text`), text to cells (`table`), cells to an array (`grid`)."""
