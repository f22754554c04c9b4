// Re-exported from here, so that the packages are found in this folder.
export { LibsqlClient } from "@effect/sql-libsql"
export { PgliteClient } from "@effect/sql-pglite"
