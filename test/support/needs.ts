import { spawnSync } from "node:child_process"
import { existsSync, readdirSync, readFileSync } from "node:fs"
import { createRequire } from "node:module"
import { delimiter, join, resolve } from "node:path"

const postgresRoot = "/usr/lib/postgresql"
const postgresBins = existsSync(postgresRoot) ? readdirSync(postgresRoot).map((v) => join(postgresRoot, v, "bin")) : []

export const which = (name) =>
  [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", ...postgresBins]
    .map((dir) => join(dir, name))
    .find(existsSync)

/** The Python whose Django the live suites use. */
export const python = process.env.DJANGO_PYTHON ?? "/usr/bin/python3"

/** The server that stands for Redis, which may be Valkey. */
export const redisServer = process.env.REDIS_SERVER ?? which("redis-server")

const onEffect4 = JSON.parse(readFileSync("package.json", "utf8")).version.startsWith("4.")

const runs = (command, ...args) => spawnSync(command, args).status === 0

/** The repository's root. The Effect 4 run is in a copy, one folder down, which has none of the suites' packages. */
export const root = resolve(onEffect4 ? ".." : ".")

/** Where this build has its clients for libSQL and PGlite. */
export const databasesFolder = join(root, onEffect4 ? "v4/databases" : "test/effect3/libsql/packages")

/** Gives a `require` for the packages whose manifest is beside a suite, in `<suite>/packages`. */
export const packagesOf = (suite) => createRequire(join(root, suite, "packages/package.json"))

const folderOf = (suite, name) =>
  packagesOf(suite)
    .resolve.paths(name)
    .map((modules) => join(modules, name))
    .find(existsSync)

/** Each runtime has a scope with a package for each platform. Gives the binary of the one that runs here. */
const binaryIn = (scope, file) => {
  const folder = folderOf("test/runtimes", scope)
  const names = folder === undefined ? [] : readdirSync(folder)
  return names.map((name) => join(folder, name, file)).find((path) => runs(path, "--version"))
}

// If Bun's install script has run, it has moved the binary to bun/bin.
export const findBun = () => binaryIn("@oven", "bin/bun") ?? binaryIn("bun", "bun.exe")

export const findDeno = () => binaryIn("@deno", "deno")

/**
 * What each optional suite needs: how to find it, which suites use it, and where it comes from. Only the slow suites use
 * those marked `slow`. `ONLY` knows a need by its name, or by the one that it is `partOf`.
 */
export const needs = {
  sqlite: {
    find: () =>
      runs(
        process.execPath,
        "-e",
        onEffect4 ? "require('node:sqlite')" : "new (require('better-sqlite3'))(':memory:')"
      ),
    suites: "SQLite engines and the command",
    from: onEffect4 ? "a Node with node:sqlite" : "npm run setup sqlite, which takes a compiler or GitHub"
  },
  postgres: { find: () => which("initdb"), suites: "PostgreSQL engines and faults", from: "apt install postgresql" },
  pgbouncer: { find: () => which("pgbouncer"), suites: "PostgreSQL behind a pooler", from: "apt install pgbouncer" },
  mysql: { find: () => which("mariadbd"), suites: "MariaDB engines", from: "apt install mariadb-server" },
  redis: {
    find: () => redisServer && which("redis-cli"),
    suites: "Redis, Redis Cluster, their caches and faults",
    from: "apt install redis-server"
  },
  redisClients: {
    find: () => redisServer && which("redis-cli") && folderOf("test/engines/redis", "redis4"),
    suites: "ioredis, iovalkey and older versions of node-redis",
    from: "Redis, and npm run setup redis",
    partOf: "redis",
    slow: true
  },
  databases: {
    find: () => existsSync(join(databasesFolder, "node_modules/@effect/sql-libsql")),
    suites: onEffect4 ? "libSQL, PGlite and Drizzle's migrator" : "libSQL",
    from: `npm run setup ${onEffect4 ? "databases" : "libsql"}`,
    slow: true
  },
  bun: {
    find: findBun,
    suites: "sessions on Bun, and its Redis client",
    from: "Bun, from npm run setup runtimes",
    slow: true
  },
  deno: { find: findDeno, suites: "sessions on Deno", from: "Deno, from npm run setup runtimes", slow: true },
  workerd: {
    find: () => binaryIn("@cloudflare", "bin/workerd"),
    suites: "sessions on Cloudflare Workers",
    from: "workerd, from npm run setup runtimes",
    slow: true
  },
  nginx: { find: () => which("nginx"), suites: "cookie sessions behind nginx", from: "apt install nginx" },
  memcached: { find: () => which("memcached"), suites: "memcached and its caches", from: "apt install memcached" },
  django: {
    find: () => runs(python, "-c", "import django, django_redis, pymemcache, psycopg2, MySQLdb"),
    suites: "live Django",
    from: "apt install python3-django python3-django-redis python3-pymemcache python3-psycopg2 python3-mysqldb"
  },
  hashers: {
    find: () => runs(python, "-c", "import django, argon2, bcrypt"),
    suites: "password hashes against Django's own hashers",
    from: "apt install python3-django python3-argon2 python3-bcrypt"
  },
  openssl: { find: () => which("openssl"), suites: "TLS to Redis and the databases", from: "apt install openssl" },
  mounts: {
    find: () => runs("unshare", "-rm", "mount", "-t", "tmpfs", "tmpfs", "/tmp"),
    suites: "a full or read-only disk",
    from: "Linux with util-linux, and leave to make a mount namespace"
  },
  browser: { find: () => which("chromium"), suites: "browser", from: "apt install chromium" },
  bash: { find: () => which("bash"), suites: "the command's completions", from: "apt install bash" },
  terminal: {
    find: () => process.platform === "linux" && which("script"),
    suites: "the command on a terminal",
    from: "apt install bsdutils"
  },
  vectors: {
    find: () => existsSync(process.env.DJANGO_VECTORS ?? ""),
    suites: "Django 3.2 to 6.x vectors",
    from: "DJANGO_VECTORS set to the path of vectors.json"
  }
}
