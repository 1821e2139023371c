# A Rails application with Devise that answers the requests of application_test.go.
require "json"

$stdout.sync = true
begin
  %w[rails action_controller/railtie active_record devise devise-two-factor sqlite3 pg mysql2].each { require _1 }
rescue LoadError => e
  puts({ missing: e.message }.to_json)
  exit
end
require "devise/orm/active_record"
require "rails/generators"
require "generators/active_record/devise_generator"

class Shop < Rails::Application
  config.root = Dir.pwd
  config.eager_load = false
  config.secret_key_base = "for tests"
  config.logger = Logger.new($stderr)
  config.log_level = :error
  config.hosts.clear
  config.action_dispatch.show_exceptions = false
  config.time_zone = "Bogota"
end

Devise.setup do |config|
  config.stretches = 5
  config.pepper = ENV["PEPPER"]
  config.case_insensitive_keys = config.strip_whitespace_keys = [:email]
  config.warden { _1.default_strategies(scope: :user).unshift :two_factor_authenticatable }
end

ActiveRecord::Base.configurations = { Rails.env => {
  adapter: { "sqlite" => "sqlite3", "postgres" => "postgresql", "mysql" => "mysql2" }.fetch(ENV["DB_ENGINE"]),
  database: ENV["DB_NAME"], host: ENV["DB_HOST"], port: ENV["DB_PORT"], username: ENV["DB_USER"], password: ENV["DB_PASSWORD"],
  timeout: 10_000
} }
ActiveRecord::Base.establish_connection

ActiveRecord::Base.connection.create_table(:users) do |t|
  # What Devise's generator writes, with the columns that it leaves commented out.
  eval ActiveRecord::Generators::DeviseGenerator.new(["User"]).migration_data.gsub("# t.", "t.")
  t.string :encrypted_otp_secret, :encrypted_otp_secret_iv, :encrypted_otp_secret_salt
  t.integer :consumed_timestep
  t.boolean :otp_required_for_login
  t.timestamps
  t.index :email, unique: true
  t.index :reset_password_token, unique: true
end

class User < ActiveRecord::Base
  devise :two_factor_authenticatable, :recoverable, :rememberable, :validatable, :confirmable, :lockable, :trackable,
         otp_secret_encryption_key: "k" * 32

  def send_devise_notification(*) = nil
end

# Devise sets Warden up once, from the routes that there are when the application starts.
Shop.routes.prepend do
  devise_for :users, skip: :all
  post "/login", to: lambda { |env|
    env["devise.allow_params_authentication"] = true
    [catch(:warden) { env["warden"].authenticate(scope: :user) }.is_a?(User) ? 200 : 403, {}, []]
  }
end
Shop.initialize!

module Actions
  extend self

  def find(name) = User.find_by!(email: name)

  def add(name:, password:)
    User.create!(email: name, password:, confirmed_at: 1.day.ago, updated_at: 1.day.ago)
    {}
  end

  def mark(name:, trait:, **)
    user = find(name)
    case trait
    when "unconfirmed" then user.update!(confirmed_at: nil)
    when "locked" then user.lock_access!
    when "otp:required" then user.update!(otp_secret: User.generate_otp_secret, otp_required_for_login: true)
    when "otp:offered" then user.update!(otp_secret: User.generate_otp_secret, otp_required_for_login: false)
    else raise ArgumentError, trait
    end
    {}
  end

  def login(name:, password:)
    { yes: Rack::MockRequest.new(Shop).post("/login", params: { user: { email: name, password: } }).ok? }
  end

  def set_password(name:, password:)
    find(name).update!(password:)
    {}
  end

  def grant(name:)
    token = find(name).send_reset_password_instructions
    find(name).update_columns(updated_at: 1.day.ago)
    { grant: token }
  end

  def honours(name:, grant:) = { yes: User.with_reset_password_token(grant) == find(name) }

  def describe(name:)
    user = find(name)
    stored, fresh = [user.encrypted_password, Devise::Encryptor.digest(User, "any")].map { BCrypt::Password.new(_1) }
    { id: user.id.to_s, current: [stored.version, stored.cost] == [fresh.version, fresh.cost], updated: user.updated_at.iso8601 }
  end
end

puts "{}"
$stdin.each_line do |line|
  request = JSON.parse(line, symbolize_names: true)
  puts Actions.public_send(request.delete(:do), **request).to_json
end
