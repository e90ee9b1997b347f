"""The one reader of users' tables: bytes to text (`text`), text to cells (`reader`), cells to an array (`grid`)."""
