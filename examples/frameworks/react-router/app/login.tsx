import { Csrf } from "effect-session"
import { type ActionFunctionArgs, Form, redirect, useLoaderData, useSearchParams } from "react-router"
import { logIn } from "../shared/account.ts"
import { sessions } from "./sessions.server.ts"

export const loader = () => sessions.run(Csrf.token)

export const action = async ({ request }: ActionFunctionArgs) =>
  redirect(await sessions.run(logIn(Object.fromEntries(await request.formData()))), 303)

export default function Login() {
  const token = useLoaderData<typeof loader>()
  const [query] = useSearchParams()
  return (
    <Form method="post">
      <input type="hidden" name="csrf" value={token} />
      <input type="hidden" name="next" value={query.get("next") ?? ""} />
      <label>
        Name <input name="username" />
      </label>
      <label>
        Password <input name="password" type="password" />
      </label>
      <button>Log in</button>
    </Form>
  )
}
