<script lang="ts">
  import { enhance } from "$app/forms"

  const { data } = $props()
</script>

<form method="post" use:enhance>
  <input type="hidden" name="csrf" value={data.token} />
  <input type="hidden" name="next" value={data.next} />
  <label>Name <input name="username" /></label>
  <label>Password <input name="password" type="password" /></label>
  <button>Log in</button>
</form>
