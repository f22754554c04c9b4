import { MysqlClient } from "@effect/sql-mysql2"
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Redacted } from "#test/effect"
import { has, sqliteUrl, urls } from "./engines.js"

export const clientAt = (url, options = {}) =>
  url.startsWith("sqlite:")
    ? SqliteClient.layer({ filename: url.slice(7), ...options })
    : (url.startsWith("mysql:") ? MysqlClient : PgClient).layer({ url: Redacted.make(url), ...options })

export const databases = [
  { dialect: "sqlite", skip: !has.sqlite, url: sqliteUrl },
  { dialect: "pg", skip: !has.postgres, url: () => urls.postgres },
  { dialect: "mysql", skip: !has.mysql, url: () => urls.mysql }
]

/** A statement that adds `count` expired rows to a sessions table. */
export const expiredRows = (dialect, table, count) => {
  const insert = `INSERT INTO ${table} (session_key, session_data, expire_date)`
  return {
    sqlite: `${insert} WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < ${count}) SELECT 'old' || n, '', '2001-01-01 00:00:00' FROM s`,
    pg: `${insert} SELECT 'old' || n, '', '2001-01-01' FROM generate_series(1, ${count}) n`,
    mysql: `${insert} SELECT concat('old', seq), '', '2001-01-01' FROM seq_1_to_${count}`
  }[dialect]
}
