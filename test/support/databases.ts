// Database servers that a test has to itself, with a user `app` who has a password and ordinary rights.
import { chownSync, readFileSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { has, scratch } from "./engines.js"
import { which } from "./needs.js"
import { accepts, exec, freePort, startMysql, startPostgres, supervise, tempDir, until } from "./servers.js"

export const password = "hunter2"

/** A certificate for localhost, which is its own authority. */
export const makeCertificate = async () => {
  const directory = scratch()
  const cert = join(directory, "cert.pem")
  const key = join(directory, "key.pem")
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"]
  await exec("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-out", cert, "-keyout", key, ...subject])
  return { cert, key }
}

const postgres = async (certificate) => {
  const server = await startPostgres(["fsync=off", "unix_socket_directories=."])
  const psql = ["-h", "127.0.0.1", "-p", String(server.port), "-U", "test", "-d", "postgres", "-XqtA"]
  const admin = async (...statements) => {
    const commands = statements.flatMap((text) => ["-c", text])
    return (await exec(which("psql"), [...psql, "-v", "ON_ERROR_STOP=1", ...commands])).stdout.trim()
  }
  const set = async (name, value) => {
    await admin(`ALTER SYSTEM SET ${name} = '${value}'`, "SELECT pg_reload_conf()")
    const loaded = `SELECT reset_val FROM pg_settings WHERE name = '${name}'`
    await until(async () => (await admin(loaded)) === value, name)
  }
  const put = (name, content) => {
    const { gid, uid } = statSync(server.dir)
    writeFileSync(join(server.dir, name), content, { mode: 0o600 })
    chownSync(join(server.dir, name), uid, gid)
  }
  put("pg_hba.conf", "host all test all trust\nhost all all all scram-sha-256\nlocal all all scram-sha-256\n")
  await admin(`CREATE USER app PASSWORD '${password}'`, "GRANT ALL ON SCHEMA public TO app")
  if (certificate) {
    put("server.crt", readFileSync(certificate.cert))
    put("server.key", readFileSync(certificate.key))
  }
  // Any change of a setting also loads the rules above.
  await (certificate ? set("ssl", "on") : set("log_checkpoints", "off"))
  const backends = "FROM pg_stat_activity WHERE usename = 'app'"
  return {
    ...server,
    admin,
    url: `postgres://app:${password}@127.0.0.1:${server.port}/postgres`,
    socket: server.dir,
    addUser: (name, rights, table) =>
      admin(`CREATE USER ${name} PASSWORD '${password}'`, `GRANT ${rights} ON ${table} TO ${name}`),
    demote: () => set("default_transaction_read_only", "on"),
    promote: () => admin("BEGIN READ WRITE", "ALTER USER app SET default_transaction_read_only = off", "COMMIT"),
    reset: async () => {
      await set("default_transaction_read_only", "off")
      await admin("ALTER USER app RESET ALL", `SELECT pg_terminate_backend(pid) ${backends}`)
    },
    connections: async () => Number(await admin(`SELECT count(*) ${backends}`))
  }
}

/** PgBouncer in front of one of these PostgreSQL servers, lending a connection for each transaction. */
export const startPgBouncer = async (server) => {
  const dir = tempDir()
  const port = await freePort()
  const lines = [
    "[databases]",
    `postgres = host=127.0.0.1 port=${server.port}`,
    "[pgbouncer]",
    "listen_addr = 127.0.0.1",
    `listen_port = ${port}`,
    "unix_socket_dir =",
    "pool_mode = transaction",
    "default_pool_size = 2",
    "auth_type = scram-sha-256",
    "auth_file = users"
  ]
  writeFileSync(join(dir, "config"), lines.join("\n"))
  writeFileSync(join(dir, "users"), `"app" "${password}"\n`)
  // Like PostgreSQL, it refuses to run as root.
  const { gid, uid } = statSync(server.dir)
  chownSync(dir, uid, gid)
  return supervise({
    command: which("pgbouncer"),
    args: ["config"],
    options: { cwd: dir, uid, gid },
    ready: () => accepts(port),
    url: server.url.replace(`:${server.port}`, `:${port}`),
    dir
  })
}

const mysql = async (certificate) => {
  const tls = certificate ? [`--ssl-cert=${certificate.cert}`, `--ssl-key=${certificate.key}`] : []
  // Each commit reaches the operating system, and so outlives the process.
  const server = await startMysql("--innodb-flush-log-at-trx-commit=2", ...tls)
  const client = ["--no-defaults", "-h", "127.0.0.1", "-P", String(server.port), "-u", "root", "-NB"]
  const send = async (...statements) =>
    (await exec(which("mariadb"), [...client, "-e", statements.join(";")])).stdout.trim()
  const admin = (...statements) => send("USE shop", ...statements)
  const create = (name) => `CREATE USER ${name}@localhost IDENTIFIED BY '${password}'`
  await send("CREATE DATABASE shop", create("app"), "GRANT ALL ON shop.* TO app@localhost")
  return {
    ...server,
    admin,
    url: `mysql://app:${password}@127.0.0.1:${server.port}/shop`,
    socket: join(server.dir, "socket"),
    addUser: (name, rights, table) => admin(create(name), `GRANT ${rights} ON ${table} TO ${name}@localhost`),
    demote: () => admin("SET GLOBAL read_only = 1"),
    promote: () => admin("GRANT READ_ONLY ADMIN ON *.* TO app@localhost"),
    reset: () => admin("SET GLOBAL read_only = 0", "REVOKE READ_ONLY ADMIN ON *.* FROM app@localhost", "KILL USER app"),
    connections: async () =>
      Number(await admin("SELECT count(*) FROM information_schema.processlist WHERE user = 'app'"))
  }
}

/**
 * `demote` makes every connection read-only. `promote` then lets new ones write, and leaves the open ones as they are,
 * which is how a failover behind one address looks to a client. `reset` undoes both, and ends the open connections.
 */
export const ownDatabases = [
  { name: "PostgreSQL", dialect: "pg", skip: !has.postgres, start: postgres },
  { name: "MariaDB", dialect: "mysql", skip: !has.mysql, start: mysql }
]
