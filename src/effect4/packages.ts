/** What to install for each optional peer. A driver's version must be that of `effect` itself. */
export const installs = {
  redis: "redis@6",
  "memcache-client": "memcache-client@1",
  "@effect/sql-pg": "@effect/sql-pg@4.2",
  "@effect/sql-mysql2": "@effect/sql-mysql2@4.2",
  "@effect/sql-sqlite-bun": "@effect/sql-sqlite-bun@4.2",
  "@effect/sql-sqlite-node": "@effect/sql-sqlite-node@4.2"
} as const
