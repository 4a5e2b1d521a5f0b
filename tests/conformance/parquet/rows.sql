SELECT CAST(id AS INT) AS id, CAST(id * 3 AS TINYINT) AS tiny, CAST(id AS SMALLINT) AS small, CAST(big AS BIGINT) AS big,
  CAST(ratio AS FLOAT) AS single, CAST(ratio AS DOUBLE) AS ratio, CAST(ratio AS DECIMAL(9,2)) AS price,
  CAST(big AS DECIMAL(30,5)) AS wide, id > 1 AS isLate, Name, CAST(Name AS BINARY) AS bytes, CAST(time AS DATE) AS day,
  CAST(time AS TIMESTAMP) AS time, array(Name, 'x') AS tags,
  named_struct('When', CAST(time AS TIMESTAMP), 'counts', array(CAST(big AS BIGINT))) AS detail,
  map('k', CAST(ratio AS DOUBLE)) AS scores, place, CAST(year AS INT) AS year
FROM VALUES
  (1, 9007199254740993, 0.25, 'Ada, "the first"', '2024-05-31 12:07:00.123456', 'a/b=c: 100%', 2023),
  (2, -1, -1234.5, 'Éva 東京', '1969-12-31 23:59:59', 'São Paulo', 2024),
  (3, NULL, NULL, NULL, NULL, NULL, 2024),
  (4, 0, 0, 'a name that is too long to be held in a view', '9999-12-31 00:00:00', 'São Paulo', 2024)
  AS t(id, big, ratio, Name, time, place, year)
