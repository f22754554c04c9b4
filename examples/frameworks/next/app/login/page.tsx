import { Csrf } from "effect-session"
import { sessions } from "../../sessions.ts"
import { logInAction } from "../actions.ts"

export default async function Login({ searchParams }: { readonly searchParams: Promise<{ next?: string }> }) {
  const [token, { next = "" }] = await Promise.all([sessions.run(Csrf.token), searchParams])
  return (
    <form action={logInAction}>
      <input type="hidden" name="csrf" value={token} />
      <input type="hidden" name="next" value={next} />
      <label>
        Name <input name="username" />
      </label>
      <label>
        Password <input name="password" type="password" />
      </label>
      <button>Log in</button>
    </form>
  )
}
