-- One statement on each line. `record.sh sql` writes Spark's answers to queries.txt.
-- The rows of a query that has no ORDER BY at its end are compared in any order. After `~`, column names are not compared.
CREATE TEMP VIEW staff AS SELECT * FROM VALUES (1, 'Ada', 'eng', 120.50, DATE '2015-03-07', 36), (2, 'Bo', 'eng', 99.99, DATE '2019-12-31', NULL), (3, 'Cyrus', 'ops', 75.00, DATE '2020-02-29', 52), (4, NULL, NULL, NULL, NULL, 19), (5, 'Éva', 'ops', 75.00, DATE '2021-07-15', 36), (6, 'fen', 'art', 10.01, DATE '2016-01-03', 41) AS t(staffID, Name, team, pay, hired, age)
CREATE TEMP VIEW teams AS SELECT * FROM VALUES ('eng', 3), ('ops', 1), ('law', 7), (NULL, 0) AS t(team, floor)
CREATE TEMP VIEW visits AS SELECT * FROM VALUES (1, '2016-10-01 10:00:00', 0, 1.5D), (1, '2016-10-01 10:07:30', 1, 20.25D), (2, '2016-10-09 23:59:59', 1, 7.125D), (3, '2016-11-01 00:00:00', 0, NULL), (9, '2016-10-15 12:00:00', 1, -3.0D) AS t(userID, time, typed, consumed)
CREATE TEMP VIEW nested AS SELECT 1 AS id, array(3, 1, 2) AS xs, named_struct('Inner', 'a', 'Deep', named_struct('Z', 9)) AS s, map('k', 5) AS m UNION ALL SELECT 2, array(7), named_struct('Inner', 'b', 'Deep', named_struct('Z', 8)), map('j', 6)

-- Names
SELECT * FROM staff
SELECT STAFFID, name FROM STAFF WHERE `NAME` = "Ada"
SELECT s.* FROM staff S WHERE S.StaffId < 3
SELECT -age AS Age FROM staff ORDER BY age
SELECT age, age, 1, 1, 'x' FROM staff WHERE staffID = 1
SELECT count(*), sum(age), max(pay), count(DISTINCT team), min(age) + 1, round(avg(age), 1) FROM staff
SELECT s.team, t.team FROM staff s JOIN teams t ON s.team = t.team
SELECT 1 AS `a b`, 2 AS `c``d`, 3 AS `e.f`
SELECT CAST(age AS STRING), age IS NULL, upper(name) FROM staff
SELECT * FROM VALUES (1, 'a'), (2, 'b')
SELECT * FROM range(2, 11, 3)

-- Literals
~SELECT 'it\'s', "say \"hi\"", 'a\\b', 'tab\there', '\u00e9', '\d', 'it''s', ''
~SELECT 1e3, 1.5, .5, 10L, 2.5D, -7, 9223372036854775807, -9223372036854775808, true, NULL
~SELECT DATE '2020-02-29' + INTERVAL 1 YEAR, DATE '2020-01-31' + INTERVAL '1' MONTH, TIMESTAMP '2020-01-01 10:00:00' - INTERVAL 90 MINUTES, DATE '2020-01-01' + 31

-- Arithmetic
~SELECT 7 / 2, -7 / 2, 7 DIV 2, -7 DIV 2, 7 % 3, -7 % 3, 7.5 % 2, 2 * 3 + 1, 7.5 DIV 2
~SELECT age / 5, pay * 2, pay + 1, pay - age, pay * 1.5D FROM staff
~SELECT pay / 7.0, pay / pay, pay / 3, 2 / 3.0, 100 / pay FROM staff
~SELECT consumed * 1.1, consumed + 0.1, consumed / 3, consumed > 1.5, consumed = 20.25 FROM visits
~SELECT avg(pay), avg(age), sum(pay), avg(DISTINCT pay), avg(pay) FILTER (WHERE team = 'ops'), mean(staffID) FROM staff
~SELECT avg(x) FROM VALUES (0.01), (0.01), (0.00) AS t(x)
~SELECT avg(x) FROM VALUES (9223372036854775807L), (9223372036854775807L) AS t(x)
~SELECT avg(age), sum(age), count(age), max(age) FROM staff WHERE false
~SELECT round(2.5), round(-2.5), round(1.005, 2), round(1234, -2), round(consumed, 2), round(consumed) FROM visits
~SELECT ceil(1.2), floor(-1.2), ceiling(consumed), floor(consumed), abs(consumed), sign(consumed) FROM visits
~SELECT log(100), log(10, 100), log10(1000), ln(1), exp(0), sqrt(16), pow(2, 10), power(2.5, 2), pmod(-7, 3), greatest(1, NULL, 3), least(4, 2)
~SELECT staffID FROM staff WHERE age - 36 <> 0 AND 10 / (age - 36) > 1

-- Comparisons and NULL
SELECT staffID FROM staff WHERE age = '36'
SELECT userID FROM visits WHERE time >= '2016-10-01' AND time <= '2016-10-10' AND typed = '1'
SELECT userID FROM visits WHERE time >= DATE '2016-10-09'
SELECT staffID FROM staff WHERE hired > '2019-12-31'
SELECT x FROM VALUES ('9'), ('10'), ('011') AS t(x) WHERE x > 9
SELECT age FROM staff ORDER BY age
SELECT age FROM staff ORDER BY age DESC
SELECT age FROM staff ORDER BY age DESC NULLS FIRST
~SELECT age <=> NULL, age IN (36, NULL), age NOT IN (36, 19), age BETWEEN 20 AND 41, age != 36, age == 36 FROM staff
~SELECT coalesce(name, team, '?'), nvl(age, -1), ifnull(pay, 0), nullif(age, 36), nvl2(name, 1, 0), if(age > 40, 'old', 'young'), isnull(name) FROM staff
~SELECT CASE WHEN age < 20 THEN 'teen' WHEN age < 50 THEN 'adult' END, CASE team WHEN 'eng' THEN 1 ELSE 0 END FROM staff

-- Casts
~SELECT CAST('12' AS INT), CAST(' 12 ' AS BIGINT), CAST(1.9 AS INT), CAST(-1.9D AS INT), CAST('1.5' AS DOUBLE), CAST(1 AS BOOLEAN), CAST('true' AS BOOLEAN), CAST(2.5 AS DECIMAL), CAST(1.256 AS DECIMAL(5, 2)), TRY_CAST('x' AS INT), int('4'), string(4), double(3)
~SELECT CAST('2015-3-7' AS DATE), CAST('2016-10-01 10:07:30' AS DATE), CAST('2016-10-01' AS TIMESTAMP), CAST(86400 AS TIMESTAMP), CAST(TIMESTAMP '1970-01-02 00:00:01.5' AS BIGINT), CAST(TIMESTAMP '2020-01-01 10:00:00.250' AS STRING), CAST(TIMESTAMP '2020-01-01 10:00:00' AS STRING), CAST(DATE '2020-01-01' AS STRING)
SELECT CAST('x' AS INT) AS bad

~SELECT CAST(12345.678D AS STRING), CAST(1.0D AS STRING), CAST(1.50 AS STRING), CAST(true AS INT), round(1.005D, 2), round(pay, 1), round(pay, -1), round(pay, 3) FROM staff WHERE staffID = 2

-- Strings
~SELECT concat(name, '-', team), name || '!', concat_ws('/', name, team), length(name), lower(name), ucase(name), substr(name, 2), substring(name, -2, 1), left(name, 2), right(name, 2) FROM staff
~SELECT concat('n', age), lpad(name, 5, '*'), rpad(name, 2, '*'), reverse(name), repeat(name, 2), replace(name, 'a', 'o'), instr(name, 'a'), locate('o', name), initcap(name), ascii(team) FROM staff
~SELECT trim('  a '), ltrim('  a '), rtrim('  a '), trim(BOTH 'x' FROM 'xax'), ltrim('x', 'xax'), translate('abc', 'ab', 'xy'), substring_index('a.b.c', '.', 2), split_part('a,b', ',', 2), md5('a'), sha2('a', 256), format_string('%s=%d', 'a', 1)
~SELECT name LIKE 'A%', name LIKE '_o', name NOT LIKE '%a%', name ILIKE 'F%', name RLIKE '^[A-C]', startswith(name, 'B'), endswith(name, 'a'), contains(name, 'y') FROM staff
~SELECT '50%' LIKE '50\%', '50x' LIKE '50\%', 'a_b' LIKE 'a\_b'
~SELECT regexp_replace('a1b22', '\\d+', '#'), regexp_replace('ab', '(a)(b)', '$2-$1'), regexp_extract('x=12', '(\\w)=(\\d+)', 2), regexp_extract('x', '(\\d)'), regexp_extract('b', '(a)?(b)', 2)
~SELECT split('a::b::', '::'), split('a1b22c', '\\d+')[1], size(split('a|b', '\\|')), split('abc', '')

-- Dates and times
~SELECT year(hired), month(hired), day(hired), dayofmonth(hired), dayofweek(hired), dayofyear(hired), weekofyear(hired), quarter(hired), extract(YEAR FROM hired) FROM staff
~SELECT year(time), hour(time), minute(time), second(time), to_date(time), date_add(time, 14), date_sub(time, 1), datediff(time, '2016-10-01'), unix_timestamp(time) FROM visits
~SELECT add_months(hired, 1), last_day(hired), trunc(hired, 'MM'), date_format(hired, 'dd/MM/yyyy'), date_format(hired, "EEE d MMM yy"), next_day(hired, 'Mon') FROM staff
~SELECT date_trunc('HOUR', time), to_timestamp(time), date_format(time, "yyyy-MM-dd'T'HH:mm") FROM visits
~SELECT to_date('07/03/2015', 'dd/MM/yyyy'), to_timestamp('2015.03.07 14h05', "yyyy.MM.dd HH'h'mm"), from_unixtime(86400), from_unixtime(0, 'yyyy'), unix_timestamp('1970-01-02', 'yyyy-MM-dd'), make_date(2020, 2, 29), year('2015-3-7')
~SELECT current_date() = current_date, current_date() > DATE '2020-01-01', current_timestamp() > TIMESTAMP '2020-01-01 00:00:00'
SELECT window.start, window.end, count(*) AS n FROM visits GROUP BY window(time, '10 minutes')
SELECT window.start, typed, sum(consumed) AS spent FROM visits v WHERE v.userID < 9 GROUP BY window(time, '10 minutes', '5 minutes', '2 minutes'), typed

-- Arrays, structs and maps
~SELECT xs[0], element_at(xs, -1), size(xs), sort_array(xs), sort_array(xs, false), array_contains(xs, 7), array_max(xs), array_join(array('a', 'b'), '+'), array_position(xs, 2) FROM nested
SELECT s.inner, S.DEEP.z, n.s.Inner AS i FROM nested n
~SELECT m['k'], element_at(m, 'j'), map_keys(m), s, struct(id, 1 AS one).one, xs FROM nested
SELECT id, explode(xs) FROM nested
~SELECT array_remove(array(1, 2, 1), 1), array_distinct(array(1, 1)), sequence(1, 3), slice(array(1, 2, 3), 2, 2), transform(array(1, 2), x -> x + 1), filter(array(1, 2), x -> x > 1)

~SELECT array(named_struct('Id', 1))[0].id, array_sort(array(2, NULL, 1)), array_union(array(1), array(1, 2)), flatten(array(array(1), array(2))), concat(array(1), array(2)), map_values(map('a', 1)), array_append(array(1), 2), array_except(array(1, 2), array(2)), cardinality(array(array(1, 2)))

-- Aggregation
SELECT team, count(*) AS n, count(age) AS aged, min(name) AS first FROM staff GROUP BY team
SELECT team AS t, sum(pay) AS total FROM staff GROUP BY t HAVING sum(pay) > 100 ORDER BY total DESC
SELECT age > 36 AS older, count(*) FROM staff GROUP BY 1
SELECT age / 10 AS decade, avg(pay) FROM staff GROUP BY age / 10 HAVING avg(pay) > 20 ORDER BY avg(pay), decade
~SELECT team, sort_array(collect_list(age)), sort_array(collect_set(pay)), count_if(age > 36), bool_and(age > 20), any(age > 50) FROM staff GROUP BY team
~SELECT stddev(age), variance(age), stddev_pop(age), corr(age, staffID), median(age), median(staffID), percentile(age, 0.25), approx_count_distinct(team) FROM staff
~SELECT team, age, count(*), grouping(team) FROM staff GROUP BY ROLLUP (team, age)
~SELECT count(DISTINCT team), count(DISTINCT age), sum(DISTINCT age), count(DISTINCT team, age) FROM staff
~SELECT sum(x), avg(x), max(x) FROM VALUES ('9'), ('10') AS t(x)
SELECT DISTINCT team, pay FROM staff
SELECT team, count(*) AS n FROM staff GROUP BY ALL

-- Windows
~SELECT staffID, row_number() OVER (PARTITION BY team ORDER BY staffID DESC), rank() OVER (ORDER BY pay), dense_rank() OVER (ORDER BY pay DESC), ntile(2) OVER (ORDER BY staffID) FROM staff
~SELECT staffID, sum(age) OVER (ORDER BY age), avg(pay) OVER (PARTITION BY team), sum(age) OVER (ORDER BY staffID ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING), count(*) OVER () FROM staff
~SELECT staffID, lag(name) OVER w, lead(age, 2, 0) OVER w, first(name) OVER w, percent_rank() OVER w FROM staff WINDOW w AS (ORDER BY staffID)
SELECT team, name FROM (SELECT *, row_number() OVER (PARTITION BY team ORDER BY pay DESC, name) AS r FROM staff) WHERE r = 1

-- Joins
SELECT * FROM staff JOIN teams USING (team)
SELECT * FROM staff LEFT JOIN teams USING (team)
SELECT * FROM staff RIGHT JOIN teams USING (team)
SELECT * FROM staff FULL JOIN teams USING (team)
SELECT team, floor, name FROM staff FULL JOIN teams USING (team)
SELECT team, count(*) AS n FROM staff RIGHT JOIN teams USING (team) WHERE team <> 'eng' GROUP BY team
SELECT team, staffID FROM staff NATURAL JOIN teams
SELECT * FROM staff NATURAL FULL JOIN teams
SELECT team, name FROM staff JOIN teams USING (team) WHERE team = 'ops' ORDER BY team, name
SELECT s.team, t.team, name FROM staff s FULL JOIN teams t USING (team)
SELECT name, team FROM staff s LEFT JOIN teams t USING (team) WHERE t.team IS NULL
SELECT * FROM (SELECT team, count(*) AS n FROM staff GROUP BY team) FULL JOIN (SELECT team, floor FROM teams) USING (team) FULL JOIN (SELECT 'new' AS team UNION SELECT 'law') USING (team)
SELECT name, floor FROM staff s FULL OUTER JOIN teams t ON s.team = t.team AND age > 36
SELECT name, floor FROM staff s JOIN teams t ON s.team <=> t.team
SELECT name FROM staff s LEFT SEMI JOIN teams t ON s.team = t.team
SELECT name FROM staff s LEFT ANTI JOIN teams t ON s.team = t.team
SELECT name, floor FROM staff LEFT JOIN teams ON staffID < floor
SELECT name, floor FROM staff FULL JOIN teams ON staffID + 5 < floor
SELECT count(*) FROM staff CROSS JOIN teams
SELECT /*+ BROADCAST(t) */ name FROM staff s, teams t WHERE s.team = t.team AND floor > 1

-- Subqueries and sets
SELECT name FROM staff WHERE pay > (SELECT avg(pay) FROM staff)
SELECT name, (SELECT max(floor) FROM teams) AS top, (SELECT floor FROM teams WHERE floor > 100) AS none FROM staff
SELECT (SELECT floor FROM teams) AS many
SELECT name FROM staff s WHERE pay >= (SELECT avg(pay) FROM staff o WHERE o.team = s.team)
SELECT team, (SELECT count(*) FROM staff s WHERE s.team = t.team) AS n FROM teams t
SELECT name FROM staff WHERE team IN (SELECT team FROM teams)
SELECT name FROM staff WHERE team NOT IN (SELECT team FROM teams)
SELECT name FROM staff WHERE team NOT IN (SELECT team FROM teams WHERE floor > 0)
SELECT name FROM staff WHERE age > 50 OR team NOT IN (SELECT team FROM teams WHERE floor > 0)
SELECT team FROM teams t WHERE NOT EXISTS (SELECT 1 FROM staff s WHERE s.team = t.team AND age > 40)
WITH paid(who, amount) AS (SELECT name, pay FROM staff), most AS (SELECT max(amount) AS amount FROM paid) SELECT who FROM paid JOIN most USING (amount)
SELECT team FROM staff UNION SELECT team FROM teams
SELECT age AS n FROM staff UNION ALL SELECT consumed FROM visits
SELECT team FROM staff INTERSECT SELECT team FROM teams
SELECT team FROM staff EXCEPT SELECT team FROM teams
SELECT name FROM (SELECT name, staffID FROM staff ORDER BY staffID DESC LIMIT 3 OFFSET 1) ORDER BY staffID
SELECT name FROM staff ORDER BY pay DESC, staffID LIMIT 4
SELECT * EXCEPT (pay, hired) FROM staff
SELECT nothing FROM staff
SELECT team FROM staff s JOIN teams t ON s.team = t.team

-- What an optimised plan could lose on its way to executors
~SELECT staffID, last(age) IGNORE NULLS OVER w, last(name, true) OVER w, lag(age) IGNORE NULLS OVER w, lead(name) IGNORE NULLS OVER w, nth_value(age, 2) IGNORE NULLS OVER w, last_value(age) OVER w FROM staff WINDOW w AS (ORDER BY staffID)
~SELECT staffID, lag(name) OVER up, lag(name) OVER down, lead(age, 2) OVER down, nth_value(name, 2) OVER down, first_value(name) OVER down, collect_list(staffID) OVER down, array_agg(staffID) OVER down, array_agg(staffID) OVER up, sum(age) OVER down FROM staff WINDOW up AS (ORDER BY staffID), down AS (ORDER BY staffID DESC)
~SELECT max_by(name, staffID), min_by(name, staffID), min_by(staffID, pay), first(team, true) IS NOT NULL FROM (SELECT * FROM staff ORDER BY staffID LIMIT 5) WHERE staffID <> 5
~SELECT TRY_CAST(name AS INT), TRY_CAST(time AS DATE), name NOT ILIKE 'a%', age NOT IN (1, 2, 3, 4, 36), - age FROM staff JOIN visits ON staffID = userID

-- Where DataFusion's own reading is another
~SELECT team, count(*) FROM staff GROUP BY team WITH ROLLUP
~SELECT team, age, count(*) FROM staff GROUP BY team, age WITH CUBE
~SELECT team, count(*) FROM staff GROUP BY team GROUPING SETS ((team), ())
~SELECT hired, count(*) OVER (ORDER BY hired RANGE BETWEEN 60 PRECEDING AND CURRENT ROW), count(*) OVER (ORDER BY hired RANGE BETWEEN INTERVAL 2 YEARS PRECEDING AND CURRENT ROW), count(*) OVER (ORDER BY age RANGE BETWEEN 5 PRECEDING AND 11 FOLLOWING) FROM staff
~SELECT to_timestamp('2024010513', 'yyyyMMddHH'), to_timestamp('2024-01-05 01:30:10', 'yyyy-MM-dd hh:mm:ss'), to_timestamp('5 Jan 2024 12:05 PM', 'd MMM yyyy hh:mm a'), unix_timestamp('2024-01-05 13', 'yyyy-MM-dd HH'), to_date('01/05/85', 'MM/dd/yy'), to_date('2024-02', 'yyyy-MM'), to_date(99991231, 'yyyyMMdd'), to_timestamp('2024-01-05 10:00+02:00', 'yyyy-MM-dd HH:mmXXX')
~SELECT hired + INTERVAL 36 HOURS, hired - INTERVAL 1 SECOND, hired + INTERVAL 1 DAY, coalesce(hired, '1999-01-01'), to_char(hired, 'yyyy/MM'), 'at ' || CAST(hired AS TIMESTAMP), concat_ws('/', name, CAST(hired AS TIMESTAMP)) FROM staff
~SELECT CAST(TIMESTAMP '2024-01-02 01:00:00' - TIMESTAMP '2024-01-01 00:00:00' AS BIGINT), extract(SECOND FROM TIMESTAMP '2024-01-01 00:00:01.5'), try_divide(1, 0), 'a' 'b', chr(321), replace('abc', 'b')
~SELECT regexp_replace('john smith', '(\\w+) (\\w+)', '$2_$1'), regexp_replace('5', '(\\d)', '$10px'), regexp_replace('a', 'a', '\\$\\\\'), initcap('hello wORLD-foo'), left('hello', -2), right('hello', -2), reverse('abc'), reverse(array(1, 2))
~SELECT ln(0), log10(-1), log2(8), log(2, 0), sqrt(-1) = sqrt(-4), sequence(3, 1), sequence(DATE '2024-01-30', DATE '2024-02-01'), array_append(CAST(NULL AS ARRAY<INT>), 1), array(1) || array(2)
~SELECT get_json_object(j, '$.a'), get_json_object(j, '$.b[1].c'), get_json_object(j, '$.b'), get_json_object(j, '$.z'), get_json_object(j, "$['n']") FROM VALUES ('{"a":"x\\ty","b":[1.5,{"c":true}],"n":null}'), ('oops') AS t(j)
SELECT name FROM staff s ANTI JOIN teams t ON s.team = t.team MINUS SELECT 'fen'
