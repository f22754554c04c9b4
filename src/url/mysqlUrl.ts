// Reads a mysql:// URL. mysql2 takes its own options as parameters and ignores every other, even one that asks for TLS,
// so we read them all here, in the spellings of MySQL, Django, Prisma and the hosts.
import * as Effect from "#effect/Effect"
import * as Predicate from "#effect/Predicate"
import * as Redacted from "effect/Redacted"
import { isIP } from "node:net"
import { absent, optional } from "../driver/optionalPeer.js"
import type { Open } from "../engines/sql/connection/ownPool.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { count, flag, oneOf } from "../settings/reading.js"
import {
  answering,
  orPlain,
  parseServerUrl,
  port as portNumber,
  type Query,
  type SqlTarget,
  urlSetting,
  wholeNumber
} from "./serverUrl.js"

type Mode = "disabled" | "preferred" | "required" | "verify_ca" | "verify_identity"

const sslMode = oneOf<Mode>("DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY", {
  disabled: "disabled",
  preferred: "preferred",
  required: "required",
  verify_ca: "verify_ca",
  verify_identity: "verify_identity",
  // PostgreSQL's words, which some hosts use for every database.
  disable: "disabled",
  prefer: "preferred",
  require: "required",
  "verify-ca": "verify_ca",
  "verify-full": "verify_identity"
})

const sslAccept = oneOf<Mode>("strict or accept_invalid_certs", {
  strict: "verify_identity",
  accept_invalid_certs: "required"
})

const sslSwitch = oneOf<Mode>("true, false, skip-verify or preferred", {
  true: "verify_identity",
  1: "verify_identity",
  false: "disabled",
  0: "disabled",
  "skip-verify": "required",
  preferred: "preferred"
})

/** mysql2's options that may be given as parameters, and go to it as they are. */
const driverOptions = [
  "allowPublicKeyRetrieval",
  "bigNumberStrings",
  "charset",
  "charsetNumber",
  "compress",
  "connectAttributes",
  "dateStrings",
  "debug",
  "decimalNumbers",
  "disableEval",
  "enableCleartextPlugin",
  "flags",
  "gracefulEnd",
  "idleTimeout",
  "insecureAuth",
  "jsonStrings",
  "maxAllowedPacket",
  "maxIdle",
  "maxPreparedStatements",
  "namedPlaceholders",
  "password2",
  "password3",
  "queueLimit",
  "serverPublicKey",
  "timezone",
  "trace",
  "waitForConnections"
]

const tuning = [
  "enablekeepalive",
  "init_command",
  "keepaliveinitialdelay",
  "multiplestatements",
  "parsetime",
  "reconnect",
  "servertimezone",
  "sql_mode",
  "supportbignumbers"
]

/** As mysql2 reads a parameter: JSON if it is that, or else text. */
const jsonOrText = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return text
  }
}

interface Tls {
  /** mysql2's `ssl` option. */
  readonly options: unknown
  /** Connect without it if the server offers none. */
  readonly optional: boolean
}

const readTls = (query: Query, host: string): Effect.Effect<Tls, SessionConfigError> =>
  Effect.gen(function* () {
    // mysql2's own form is an object, or the name of a bundle of authorities. Any other TLS parameter is then left over.
    const own = jsonOrText(query.peek("ssl") ?? "")
    if (Predicate.isObject(own) || own === "Amazon RDS") {
      query.text("ssl")
      return { options: own, optional: false }
    }
    const ca = yield* query.file("ssl-ca", "ssl_ca", "sslca", "sslrootcert")
    const cert = yield* query.file("ssl-cert", "ssl_cert")
    const key = yield* query.file("ssl-key", "ssl_key")
    const named = yield* query.parsed(sslMode, "ssl-mode", "ssl_mode", "sslmode", "sslMode")
    const accepted = yield* query.parsed(sslAccept, "sslaccept")
    const switched = yield* query.parsed(sslSwitch, "ssl", "tls", "useSSL", "requireSSL")
    const mode = named ?? accepted ?? switched ?? ((ca ?? cert) ? "required" : "disabled")

    if (mode === "verify_identity" && isIP(host) !== 0) {
      const problem =
        "asks to verify the server's identity, which the driver cannot do for an IP address. Use the host's name, or ssl-mode=VERIFY_CA."
      return yield* badSetting(urlSetting, problem)
    }
    // As in MySQL's own client, naming an authority turns the check on.
    const rejectUnauthorized = ca !== undefined || mode === "verify_ca" || mode === "verify_identity"
    const options = { ca, cert, key, rejectUnauthorized, verifyIdentity: mode === "verify_identity" }
    return { options: mode !== "disabled" && options, optional: mode === "preferred" }
  })

/** Reads what follows `mysql://`, and loads the driver. */
export const mysqlTarget = (rest: string): Effect.Effect<SqlTarget, SessionConfigError> =>
  Effect.gen(function* () {
    const url = yield* parseServerUrl(rest)
    const { query } = url
    const host = query.text("host") ?? url.host ?? "localhost"
    const port = (yield* query.parsed(portNumber, "port")) ?? url.port ?? 3306
    const path = query.text("socketPath", "socket", "unix_socket") ?? (host.startsWith("/") ? host : undefined)
    const localAddress = query.text("localAddress")
    const username = query.text("user") ?? url.user
    const password = query.text("password") ?? url.password
    const database = query.text("database") ?? url.database
    const tls = yield* readTls(query, host)
    const seconds = yield* query.parsed(wholeNumber, "connect_timeout")
    const millis = yield* query.parsed(wholeNumber, "connectTimeout")
    const maxConnections = (yield* query.parsed(count, "connectionLimit", "connection_limit")) ?? 10
    if ((yield* query.parsed(flag, "autocommit")) === false) {
      return yield* badSetting(urlSetting, "turns autocommit off, so saves would be lost. Remove that parameter.")
    }
    // Effect 3's client would otherwise close every connection as soon as it is idle.
    const given: Record<string, unknown> = { maxIdle: maxConnections }
    for (const name of driverOptions) {
      const text = query.text(name)
      if (text !== undefined) given[name] = jsonOrText(text)
    }
    yield* query.finish(tuning)

    const { MysqlClient } = yield* optional("@effect/sql-mysql2", () => import("@effect/sql-mysql2").catch(absent))
    const connectTimeout = millis || (seconds ? seconds * 1000 : undefined)
    const to = path === undefined ? { host, port, ...(localAddress && { localAddress }) } : { path }
    const openWith =
      (ssl: unknown): Open =>
      (newSocket) => {
        const poolConfig: Record<string, unknown> = { ...given, ssl, connectTimeout }
        return answering(
          MysqlClient.layer({
            host,
            port,
            database,
            username,
            password: password === undefined ? undefined : Redacted.make(password),
            maxConnections,
            connectionTTL: typeof given["idleTimeout"] === "number" ? given["idleTimeout"] : undefined,
            poolConfig: { ...poolConfig, stream: () => newSocket().connect(to) }
          })
        )
      }
    const open = tls.optional ? orPlain(openWith(tls.options), openWith(false)) : openWith(tls.options)
    return { open, connectTimeout }
  })
