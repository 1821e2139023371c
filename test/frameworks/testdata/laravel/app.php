<?php
// A Laravel application that answers the requests of application_test.go.

use Illuminate\Auth\{EloquentUserProvider, SessionGuard};
use Illuminate\Cookie\CookieJar;
use Illuminate\Database\Capsule\Manager as Database;
use Illuminate\Database\Eloquent\SoftDeletes;
use Illuminate\Database\Schema\Blueprint;
use Illuminate\Hashing\BcryptHasher;
use Illuminate\Session\{ArraySessionHandler, Store};

function answer(?array $fields): void
{
    echo json_encode((object) $fields), "\n";
}

if (!stream_resolve_include_path('Illuminate/autoload.php') || array_diff(['pdo_sqlite', 'pdo_pgsql', 'pdo_mysql'], get_loaded_extensions())) {
    answer(['missing' => 'PHP lacks the framework or a database driver']);
    exit;
}
require 'Illuminate/autoload.php';
date_default_timezone_set('UTC');

$database = new Database();
$database->addConnection([
    'driver' => ['sqlite' => 'sqlite', 'postgres' => 'pgsql', 'mysql' => 'mysql'][getenv('DB_ENGINE')],
    'database' => getenv('DB_NAME'), 'host' => getenv('DB_HOST'), 'port' => getenv('DB_PORT'),
    'username' => getenv('DB_USER'), 'password' => getenv('DB_PASSWORD'),
    'charset' => getenv('DB_ENGINE') === 'mysql' ? 'utf8mb4' : 'utf8',
]);
$database->setAsGlobal();
$database->bootEloquent();

// The framework ships no migration: this table comes with the skeleton of each application.
Database::schema()->create('users', function (Blueprint $table) {
    $table->id();
    $table->string('name');
    $table->string('email')->unique();
    $table->timestamp('email_verified_at')->nullable();
    $table->string('password');
    $table->rememberToken();
    $table->timestamps();
    $table->softDeletes();
});

class User extends Illuminate\Foundation\Auth\User
{
    use SoftDeletes;

    protected $guarded = [];
}

class Actions
{
    private BcryptHasher $hasher;
    private EloquentUserProvider $users;

    public function __construct()
    {
        $this->hasher = new BcryptHasher(['rounds' => 5, 'verify' => true]);
        $this->users = new EloquentUserProvider($this->hasher, User::class);
    }

    private function find(string $name): User
    {
        return User::where('email', $name)->sole();
    }

    private function guard(): SessionGuard
    {
        $guard = new SessionGuard('web', $this->users, new Store('session', new ArraySessionHandler(1)));
        $guard->setCookieJar(new CookieJar());
        return $guard;
    }

    public function add(string $name, string $password): void
    {
        User::create(['name' => 'Test Person', 'email' => $name, 'password' => $this->hasher->make($password), 'updated_at' => '2020-01-01']);
    }

    public function mark(string $name, string $password, string $trait): void
    {
        match ($trait) {
            'deleted' => $this->find($name)->delete(),
        };
    }

    public function login(string $name, string $password): array
    {
        return ['yes' => $this->guard()->attempt(['email' => $name, 'password' => $password])];
    }

    public function set_password(string $name, string $password): void
    {
        $this->find($name)->update(['password' => $this->hasher->make($password)]);
    }

    public function grant(string $name): array
    {
        $this->guard()->login($this->find($name), remember: true);
        return ['grant' => $this->find($name)->getRememberToken()];
    }

    public function honours(string $name, string $grant): array
    {
        return ['yes' => $this->users->retrieveByToken($this->find($name)->id, $grant) !== null];
    }

    public function describe(string $name): array
    {
        $user = $this->find($name);
        return [
            'id' => (string) $user->id,
            'current' => password_get_info($user->password)['algoName'] === 'bcrypt' && !$this->hasher->needsRehash($user->password),
            'updated' => $user->updated_at->toRfc3339String(),
        ];
    }
}

$actions = new Actions();
answer(null);
while ($line = fgets(STDIN)) {
    $request = json_decode($line, true, flags: JSON_THROW_ON_ERROR);
    answer($actions->{$request['do']}(...array_diff_key($request, ['do' => true])));
}
