// Turns whatever a driver fails with into a `SessionStoreError` that names the cause and the cure, and holds no secret.
//
// A driver knows what its server's errors mean. It lists them as symptoms, and fails with `diagnose(symptoms, error)`:
//
//   const symptoms: Symptoms = [[/^WRONGPASS/, { cause: "Redis refused the password", cure: "Correct the URL." }]]
import * as Predicate from "#effect/Predicate"
import { badData } from "../session/refusals.js"
import { SessionDataError, SessionStoreError } from "../session/SessionError.js"

/** What went wrong and what to do about it, in our own words, so with no secret. */
export interface Diagnosis {
  /** A sentence with no full stop, such as "The database is read-only". */
  readonly cause: string
  /** One or more whole sentences. */
  readonly cure: string
  /** The store is set up correctly, but is full or busy. It may start, since it can still end sessions. Default: false. */
  readonly passing?: boolean
  /** The fault is in the record that was written, so it is a `SessionDataError` with this reason. Default: an outage. */
  readonly inRecord?: SessionDataError["reason"]
}

/** Patterns, each with what it means. They are tried in order on the error's code, then a space, then its message. */
export type Symptoms = ReadonlyArray<readonly [pattern: RegExp, diagnosis: Diagnosis]>

/** A driver's failure whose meaning is known. `cause` is the server's own error, if there was one. */
export class Diagnosed extends Error {
  constructor(
    readonly diagnosis: Diagnosis,
    cause?: unknown
  ) {
    super(diagnosis.cause, { cause })
  }
}

/** An error and its causes, outermost first. Effect's SQL clients wrap a driver's error once on 3, and twice on 4. */
const chainOf = (error: unknown): ReadonlyArray<unknown> => {
  const chain = [error]
  let inner = error
  while (chain.length < 8 && Predicate.hasProperty(inner, "cause") && inner.cause) {
    inner = inner.cause
    chain.push(inner)
  }
  return chain
}

/** The innermost code among an error's causes, such as `ECONNRESET` or `40001`, or else `""`. */
export const codeOf = (error: unknown): string => {
  let code = ""
  for (const link of chainOf(error)) {
    if (Predicate.hasProperty(link, "code") && typeof link.code === "string") code = link.code
  }
  return code
}

const innermostMessage = (error: unknown): string => {
  const root = chainOf(error).at(-1)
  return (root instanceof Error ? root.message || root.name : String(root)).slice(0, 1000)
}

/** The code and the innermost message. They may quote a secret, so they are for matching and never for showing. */
export const symptomOf = (error: unknown): string => {
  const message = innermostMessage(error)
  const code = codeOf(error)
  return message.startsWith(code) ? message : `${code} ${message}`
}

/** Says why a driver failed, less anything that could be a key, a password or data. */
export const explain = (error: unknown): string => {
  const message = innermostMessage(error)
  const hasCode = message.split(" ").includes(codeOf(error))
  return (
    (hasCode ? message : symptomOf(error))
      .replace(/\/\/\S*@/g, "//")
      // MySQL and Redis quote values this way, PostgreSQL the other.
      .replace(/'[^]*'|: "[^]*"/, " …")
      // Long runs may be keys. Codes such as ER_OPTION_PREVENTS_STATEMENT are not.
      .replace(/[\w+=%-]{24,}/g, (run) => (/^[A-Z]+(_[A-Z]+)+$/.test(run) ? run : "…"))
  )
}

const match = (symptoms: Symptoms, error: unknown): Diagnosis | undefined => {
  const symptom = symptomOf(error)
  return symptoms.find(([pattern]) => pattern.test(symptom))?.[1]
}

/** Attaches the meaning of the first symptom that an error shows. Any other error comes back as it is. */
export const diagnose = (symptoms: Symptoms, error: unknown): unknown => {
  const diagnosis = match(symptoms, error)
  return diagnosis === undefined ? error : new Diagnosed(diagnosis, error)
}

/** What the operating system and TLS report, which means the same under every driver. */
const systemSymptoms: Symptoms = [
  [
    /^(ENOTFOUND|EAI_AGAIN)\b/,
    { cause: "Its host name was not found", cure: "Check the name in the address, and this machine's DNS." }
  ],
  [/^ECONNREFUSED\b/, { cause: "Nothing listens at its address", cure: "Start it, or correct the host and the port." }],
  [
    /^(ERR_TLS_CERT_ALTNAME_INVALID|CERT_|UNABLE_TO_(VERIFY|GET)_)|self.signed certificate/i,
    {
      cause: "Its TLS certificate was not accepted",
      cure: "Connect by the name on the certificate, and trust its authority, as with NODE_EXTRA_CA_CERTS."
    }
  ],
  [
    /^(ENOSPC|EDQUOT)\b/,
    { cause: "The disk is full", cure: "Free some space, as with `clearsessions`.", passing: true }
  ],
  [/^EROFS\b/, { cause: "The file system is read-only", cure: "Mount it for writing, or keep sessions elsewhere." }],
  [/^(EMFILE|ENFILE)\b/, { cause: "This process has too many open files", cure: "Raise its limit, as with ulimit -n." }]
]

const mistake: Diagnosis = {
  cause: "That kind of error is a mistake in the driver's code, or in what it was given",
  cure: "Look there, and not for an outage."
}

/** What a failure means, if its driver, the operating system or the kind of error says. */
export const diagnosisOf = (error: unknown): Diagnosis | undefined => {
  const chain = chainOf(error)
  const isMistake = [TypeError, ReferenceError, RangeError, SyntaxError].some((kind) => chain.at(-1) instanceof kind)
  const known = chain.find((link) => link instanceof Diagnosed)?.diagnosis ?? match(systemSymptoms, error)
  return known ?? (isMistake ? mistake : undefined)
}

/** Ends a sentence that says what failed: the server's own words in brackets, then the cause, then the cure. */
export const advise = (error: unknown): string => {
  const diagnosis = diagnosisOf(error)
  const detail = chainOf(error).at(-1) instanceof Diagnosed ? "" : ` (${explain(error)})`
  const advice = diagnosis ? `${diagnosis.cause}. ${diagnosis.cure}` : "Check that it is running and reachable."
  return `${detail}. ${advice}`
}

/** The error for a store that could not do something. */
export const unavailable = (operation: string, error: unknown): SessionStoreError =>
  new SessionStoreError({ reason: "Unavailable", message: `The session store could not ${operation}${advise(error)}` })

/** The error for a store that did not do something in time. */
export const timedOut = (operation: string, millis: number): SessionStoreError =>
  new SessionStoreError({
    reason: "Timeout",
    message: `The session store did not ${operation} within ${millis} ms. Check its load, or raise limits.timeout.`
  })

/** Gives any failure of a driver the type of an outage, keeping a `SessionStoreError` as it is. */
export const toOutage = (operation: string, error: unknown): SessionStoreError =>
  error instanceof SessionStoreError ? error : unavailable(operation, error)

/** Gives the failure of a write its type. A record that the store refuses for what it holds is no outage. */
export const classify = (operation: string, error: unknown): SessionStoreError | SessionDataError => {
  if (error instanceof SessionDataError) return error
  const reason = diagnosisOf(error)?.inRecord
  return reason ? badData(reason, [], `was refused by its store${advise(error)}`) : toOutage(operation, error)
}
