import { spawnSync } from "node:child_process"
import { existsSync, readdirSync, readFileSync } from "node:fs"
import { delimiter, join } from "node:path"

const postgresRoot = "/usr/lib/postgresql"
const postgresBins = existsSync(postgresRoot) ? readdirSync(postgresRoot).map((v) => join(postgresRoot, v, "bin")) : []

export const which = (name) =>
  [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", ...postgresBins]
    .map((dir) => join(dir, name))
    .find(existsSync)

const onEffect4 = JSON.parse(readFileSync("package.json", "utf8")).version.startsWith("4.")

const runs = (command, ...args) => spawnSync(command, args).status === 0

/** Bun's binary, which its install script moves from the platform's package to its own. */
export const findBun = () => {
  const modules = `${onEffect4 ? ".." : "."}/node_modules`
  const platform = `${process.platform}-${process.arch.replace("arm64", "aarch64")}`
  return [`${modules}/@oven/bun-${platform}/bin/bun`, `${modules}/bun/bin/bun.exe`].find((path) =>
    runs(path, "--version")
  )
}

/** Deno's binary, in the package for this platform. */
export const findDeno = () => {
  const packages = `${onEffect4 ? ".." : "."}/node_modules/@deno`
  const names = existsSync(packages) ? readdirSync(packages) : []
  return names.map((name) => join(packages, name, "deno")).find((path) => runs(path, "--version"))
}

/** What each optional suite needs: how to find it, which suites use it, and where it comes from. */
export const needs = {
  sqlite: {
    find: () =>
      runs(
        process.execPath,
        "-e",
        onEffect4 ? "require('node:sqlite')" : "new (require('better-sqlite3'))(':memory:')"
      ),
    suites: "SQLite engines, the command, the example site",
    from: onEffect4 ? "a Node with node:sqlite" : "the better-sqlite3 addon, built for this Node"
  },
  postgres: { find: () => which("initdb"), suites: "PostgreSQL engines and faults", from: "apt install postgresql" },
  mysql: { find: () => which("mariadbd"), suites: "MariaDB engines", from: "apt install mariadb-server" },
  redis: {
    find: () => which("redis-server") && which("redis-cli"),
    suites: "Redis, Redis Cluster, their caches and faults",
    from: "apt install redis-server"
  },
  bun: {
    find: findBun,
    suites: "sessions on Bun, and its Redis client",
    from: "the bun package, which npm ci installs"
  },
  deno: { find: findDeno, suites: "sessions on Deno", from: "the deno package, which npm ci installs" },
  workerd: {
    find: () => runs(process.execPath, "-e", "child_process.execFileSync(require('workerd').default, ['--version'])"),
    suites: "sessions on Cloudflare Workers",
    from: "the miniflare package, which npm ci installs"
  },
  nginx: { find: () => which("nginx"), suites: "cookie sessions behind nginx", from: "apt install nginx" },
  memcached: { find: () => which("memcached"), suites: "memcached and its caches", from: "apt install memcached" },
  django: {
    find: () => runs("/usr/bin/python3", "-c", "import django, django_redis, pymemcache, psycopg2, MySQLdb"),
    suites: "live Django",
    from: "apt install python3-django python3-django-redis python3-pymemcache python3-psycopg2 python3-mysqldb"
  },
  hashers: {
    find: () => runs("/usr/bin/python3", "-c", "import django, argon2, bcrypt"),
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
