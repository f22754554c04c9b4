// Corrects an OpenAPI document. Effect marks every endpoint that has a session as needing the cookie, even the login.

/** The security schemes that must all be satisfied, by name. */
type Requirement = Readonly<Record<string, unknown>>

interface Operation {
  readonly security?: ReadonlyArray<Requirement>
  readonly responses?: Readonly<Record<string, unknown>>
}

interface Document {
  readonly security?: ReadonlyArray<Requirement>
  readonly paths?: Readonly<Record<string, Readonly<Record<string, Operation>>>>
}

const mapValues = <A, B>(record: Readonly<Record<string, A>>, f: (value: A) => B): Record<string, B> =>
  Object.fromEntries(Object.entries(record).map(([name, value]) => [name, f(value)]))

const withoutCookie = (security: ReadonlyArray<Requirement> = []): ReadonlyArray<Requirement> =>
  security.flatMap((requirement) => {
    if (!("session" in requirement)) return [requirement]
    const others = Object.entries(requirement).filter(([name]) => name !== "session")
    return others.length === 0 ? [] : [Object.fromEntries(others)]
  })

const mark = (operation: Operation): Operation => {
  const isGuarded = JSON.stringify(operation.responses?.["401"] ?? null).includes("LoginRequired")
  if (!isGuarded) return { ...operation, security: withoutCookie(operation.security) }
  // Effect 3 marks no endpoint for a middleware that was added to the whole API.
  return operation.security?.length ? operation : { ...operation, security: [{ session: [] }] }
}

/**
 * Has OpenAPI ask for the session cookie on just those endpoints that can fail with `Auth.LoginRequired`. Give it to
 * your API as `api.annotate(OpenApi.Transform, SessionApi.markGuarded)`.
 */
export const markGuarded = (document: object): Record<string, unknown> => {
  const { paths = {}, security }: Document = document
  return { ...document, security: withoutCookie(security), paths: mapValues(paths, (path) => mapValues(path, mark)) }
}
