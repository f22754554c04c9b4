/** What to install for each optional peer. npm's latest Effect packages are for Effect 4, so every line pins one. */
export const installs = {
  redis: "redis@6",
  "memcache-client": "memcache-client@1",
  "@effect/sql-pg": "@effect/sql@0.52 @effect/sql-pg@0.53",
  "@effect/sql-mysql2": "@effect/sql@0.52 @effect/sql-mysql2@0.53",
  "@effect/sql-sqlite-bun": "@effect/sql@0.52 @effect/sql-sqlite-bun@0.50 --legacy-peer-deps",
  "@effect/sql-sqlite-node": "@effect/sql@0.52 @effect/sql-sqlite-node@0.53"
} as const
