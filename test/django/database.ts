import { Effect, SqlClient } from "#test/effect"
import { sqliteUrl, unique, urls } from "../support/engines.js"
import { clientAt } from "../support/sql.js"

/** Makes an empty database, and gives our `url` for it beside Django's entry of `DATABASES`. */
export const newDatabase = (kind) =>
  Effect.gen(function* () {
    if (kind === "sqlite") {
      const url = sqliteUrl()
      return { url, ENGINE: "django.db.backends.sqlite3", NAME: url.slice("sqlite:".length) }
    }
    const NAME = unique()
    const { hostname: HOST, port: PORT, username: USER } = new URL(urls[kind])
    yield* Effect.provide(
      Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(`CREATE DATABASE ${NAME}`).unprepared),
      clientAt(urls[kind])
    )
    const ENGINE = `django.db.backends.${kind === "mysql" ? "mysql" : "postgresql"}`
    return { url: urls[kind].replace(/\w+$/, NAME), ENGINE, NAME, HOST, PORT, USER }
  })
